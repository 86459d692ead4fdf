"""Ask one web service for JSON, patiently, and never talk to any other."""

import json
import logging
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from typing import TypeVar

import httpx
from pydantic import BaseModel, ValidationError

from pipelines.ingest.pull.faults import PullError, TransientError, retrying
from pipelines.ingest.pull.secrets import Secrets
from storage.settings.pulls import PullSettings

MAX_REPLY_BYTES = 64 << 20
# These services count requests by the minute.
UNSTATED_WAIT_SECONDS = 60
# One request may fail for reasons of its own; this many in a row mean that the service is down.
FAILURES_TO_GIVE_UP = 3

Reply = TypeVar("Reply", bound=BaseModel)
Params = Mapping[str, str | int | float]


class WebService:
    def __init__(
        self, client: httpx.Client, url: str, limits: PullSettings, secrets: Secrets
    ) -> None:
        self.client, self.url, self.limits, self.secrets = client, url, limits, secrets
        self.failures: list[TransientError] = []
        # These libraries log each address in full, with any key or MPAN in it.
        for library in ("httpx", "httpcore"):
            logging.getLogger(library).setLevel(logging.WARNING)

    def get(self, path: str, params: Params, shape: type[Reply], user: str | None = None) -> Reply:
        """`user` is a key to send by Basic authentication."""
        if self._is_down():
            raise self.failures[-1]
        try:
            body = retrying(self.limits)(self._ask, path, params, user)
        except TransientError as error:
            self.failures.append(error)
            raise
        self.failures.clear()
        try:
            return shape.model_validate_json(body)
        except ValidationError as error:
            fault = error.errors(include_input=False)[0]
            place = ".".join(part for part in fault["loc"] if isinstance(part, str)) or "reply"
            said = self.secrets.quote(f"{place}: {fault['msg']}")
            raise PullError(f"the reply is not as documented ({said})") from None

    def _is_down(self) -> bool:
        return len(self.failures) >= FAILURES_TO_GIVE_UP or any(
            failure.wait_seconds for failure in self.failures
        )

    def _ask(self, path: str, params: Params, user: str | None) -> bytes:
        seconds = self.limits.timeout_seconds
        deadline, body = time.monotonic() + seconds, bytearray()
        try:
            with self.client.stream(
                "GET",
                self.url + path,
                params=params,
                auth=(user, "") if user else None,
                timeout=seconds,
                follow_redirects=False,
            ) as reply:
                for chunk in reply.iter_bytes():
                    body += chunk
                    if time.monotonic() > deadline:
                        raise httpx.ReadTimeout("a reply that trickles never times out by itself")
                    if len(body) > MAX_REPLY_BYTES:
                        raise PullError(f"the reply is over {MAX_REPLY_BYTES >> 20} MB")
        except httpx.TimeoutException:
            raise TransientError(f"no answer in {seconds:g} s") from None
        except httpx.RequestError as error:
            raise TransientError(f"the connection failed ({self.secrets.quote(error)})") from None
        if reply.status_code != httpx.codes.OK:
            raise self._fault(reply, bytes(body))
        return bytes(body)

    def _fault(self, reply: httpx.Response, body: bytes) -> PullError:
        status, wait_seconds = reply.status_code, _asked_wait_seconds(reply)
        reason = self.secrets.quote(_stated_reason(body))
        said = f"HTTP {status}" + (f" ({reason})" if reason else "")
        if status == httpx.codes.TOO_MANY_REQUESTS:
            unstated = min(UNSTATED_WAIT_SECONDS, self.limits.max_wait_seconds)
            return TransientError(f"too many requests, {said}", wait_seconds or unstated)
        if reply.is_server_error or status == httpx.codes.REQUEST_TIMEOUT:
            return TransientError(said, wait_seconds)
        if reply.is_redirect:
            return PullError(f"{said}, a redirect, which is never followed. Check the url setting")
        if status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN):
            return PullError(f"{said}. Check the key")
        return PullError(f"{said}. Check its settings")


def _asked_wait_seconds(reply: httpx.Response) -> float:
    """Retry-After holds either seconds or a date."""
    asked: str = reply.headers.get("Retry-After", "").strip()
    if asked.isdecimal():
        return float(asked)
    with suppress(ValueError, TypeError):
        return max((parsedate_to_datetime(asked) - datetime.now(UTC)).total_seconds(), 0)
    return 0


def _stated_reason(body: bytes) -> str:
    with suppress(ValueError, AttributeError, RecursionError):
        said = json.loads(body)
        return str(said.get("reason") or said.get("detail") or said.get("title") or "")
    return ""
