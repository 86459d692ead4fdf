"""Who may call each route, and how often."""

import math
import time
from threading import Lock
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from serving.errors import ApiError, refuse_unknown_parameters
from storage.serving.keys import Key
from storage.users import ACTING_KEY

BEARER = HTTPBearer(auto_error=False, description="A key from `flexcast keys create NAME`.")
# Callers with no valid key share this many counters, so that their addresses cannot fill memory.
ADDRESS_COUNTERS = 1000


class RateLimit:
    """Counts each caller's requests in windows of a minute.

    The `limits` package starts a timer thread for a request, which adds 0.4 ms of CPU to it.
    """

    def __init__(self, per_minute: int) -> None:
        self.per_minute, self.lock = per_minute, Lock()
        self.windows: dict[str, tuple[float, int]] = {}  # each caller's end time and count

    def count(self, caller: str) -> None:
        """Count one request, and raise a 429 if it is over the limit."""
        with self.lock:
            now, (ends, count) = time.time(), self.windows.get(caller, (0, 0))
            ends, count = self.windows[caller] = (ends, count + 1) if now < ends else (now + 60, 1)
        if count <= self.per_minute:
            return
        headers = {"Retry-After": str(math.ceil(ends - now))}
        allowed = f"{self.per_minute} requests a minute"
        raise ApiError(429, "rate_limited", f"Over {allowed}.", allowed=allowed, headers=headers)


def authenticate(
    request: Request, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(BEARER)]
) -> Key:
    """Return the caller's active key, and count the request against the rate limit."""
    state = request.app.state
    key: Key | None = state.keys.find(bearer.credentials) if bearer else None
    request.state.key = key
    if key and key.status() == "active":
        state.rate_limit.count(f"key {key.name}")
        refuse_unknown_parameters(request)
        return key
    address = request.client and request.client.host
    state.rate_limit.count(f"address {hash(address) % ADDRESS_COUNTERS}")
    why = f"The key is {key.status()}." if key else "Send a valid key: Authorization: Bearer KEY."
    challenge = {"WWW-Authenticate": "Bearer"}
    raise ApiError(401, "unauthorized", why, "Authorization", headers=challenge)


AnyKey = Annotated[Key, Depends(authenticate)]


def require_scope(key: Key, scope: str) -> Key:
    """Return the key, or raise a 403 if it lacks the scope."""
    if scope not in key.scopes:
        message = f"This needs a key with the scope {scope}."
        raise ApiError(403, "forbidden", message, "Authorization", scope)
    return key


def _with_scope(*scopes: str) -> Any:
    async def scoped_key(key: AnyKey) -> Key:
        ACTING_KEY.set(key.name)  # here, since what a thread sets would not reach the route
        for scope in scopes:
            require_scope(key, scope)
        return key

    return Depends(scoped_key)


Aggregates = Annotated[Key, _with_scope("aggregates")]
Flexibility = Annotated[Key, _with_scope("flexibility")]
Homes = Annotated[Key, _with_scope("homes")]
Dispatch = Annotated[Key, _with_scope("dispatch")]
# What is paid to each home needs both scopes, and nobody changes books that they cannot read.
Payments = Annotated[Key, _with_scope("homes", "payments")]
Bookkeeper = Annotated[Key, _with_scope("books", "homes", "payments")]
Metrics = Annotated[Key, _with_scope("metrics")]
