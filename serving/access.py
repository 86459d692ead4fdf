"""Who may call what, and how often."""

import math
import time
from collections.abc import Awaitable, Callable
from threading import Lock
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from serving.errors import ApiError, ErrorDetail
from storage.serving.keys import Key

BEARER = HTTPBearer(auto_error=False, description="A key from `flexcast keys create NAME`.")
MAX_CALLERS = 10_000


class RateLimit:
    """A bucket for each caller, which holds a minute's requests and refills evenly."""

    def __init__(self, per_minute: int) -> None:
        self.per_minute, self.lock = per_minute, Lock()
        self.buckets: dict[str, tuple[float, float]] = {}

    def take(self, caller: str) -> None:
        with self.lock:
            now = time.monotonic()
            left, then = self.buckets.pop(caller, (self.per_minute, now))
            left = min(left + (now - then) * self.per_minute / 60, self.per_minute)
            self.buckets[caller] = left - (left >= 1), now
            if len(self.buckets) > MAX_CALLERS:
                del self.buckets[next(iter(self.buckets))]  # the longest idle
        if left < 1:
            allowed = f"{self.per_minute} requests a minute"
            fault = ErrorDetail(code="rate_limited", message=f"Over {allowed}.", allowed=allowed)
            raise ApiError(429, fault, {"Retry-After": str(math.ceil(60 / self.per_minute))})


def checked_key(
    request: Request, given: Annotated[HTTPAuthorizationCredentials | None, Depends(BEARER)]
) -> Key:
    state = request.app.state
    key: Key | None = state.keys.find(given.credentials) if given else None
    request.state.key = key
    if key is None or key.status() != "active":
        state.rate_limit.take(f"address {request.client and request.client.host}")
        message = (
            f"The key is {key.status()}." if key else "Send a valid key: Authorization: Bearer KEY."
        )
        fault = ErrorDetail(code="unauthorized", message=message, field="Authorization")
        raise ApiError(401, fault, {"WWW-Authenticate": "Bearer"})
    state.rate_limit.take(f"key {key.name}")
    return key


def require(key: Key, scope: str) -> Key:
    if scope not in key.scopes:
        message = f"This needs a key with the scope {scope}."
        raise ApiError(
            403,
            ErrorDetail(code="forbidden", message=message, field="Authorization", allowed=scope),
        )
    return key


def _scoped(scope: str) -> Any:
    async def scoped(key: Annotated[Key, Depends(checked_key)]) -> Key:
        return require(key, scope)

    check: Callable[..., Awaitable[Key]] = scoped
    return Depends(check)


AnyKey = Annotated[Key, Depends(checked_key)]
Aggregates = Annotated[Key, _scoped("aggregates")]
Flexibility = Annotated[Key, _scoped("flexibility")]
Homes = Annotated[Key, _scoped("homes")]
Dispatch = Annotated[Key, _scoped("dispatch")]
Metrics = Annotated[Key, _scoped("metrics")]
