"""Get JSON from a web service, with retries and limits on time and size."""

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
    """One service at one address. Once it seems to be down, it is not called again in this pull."""

    def __init__(
        self, client: httpx.Client, url: str, settings: PullSettings, secrets: Secrets
    ) -> None:
        self.client, self.url, self.settings, self.secrets = client, url, settings, secrets
        self.failures: list[TransientError] = []
        # These libraries log each address in full, with any key or MPAN in it.
        for library in ("httpx", "httpcore"):
            logging.getLogger(library).setLevel(logging.WARNING)

    def get(self, path: str, params: Params, model: type[Reply], user: str | None = None) -> Reply:
        """Return a reply, validated as `model`. `user` is a key for Basic authentication."""
        was_told_to_wait = any(failure.wait_seconds for failure in self.failures)
        if was_told_to_wait or len(self.failures) >= FAILURES_TO_GIVE_UP:
            raise self.failures[-1]
        try:
            body = retrying(self.settings)(self._download, path, params, user)
        except TransientError as error:
            self.failures.append(error)
            raise
        self.failures.clear()
        try:
            return model.model_validate_json(body)
        except ValidationError as error:
            fault = error.errors(include_input=False)[0]
            place = ".".join(part for part in fault["loc"] if isinstance(part, str)) or "reply"
            cause = self.secrets.redact(f"{place}: {fault['msg']}")
            raise PullError(f"the reply is not as documented ({cause})") from None

    def _download(self, path: str, params: Params, user: str | None) -> bytes:
        seconds = self.settings.timeout_seconds
        deadline, body = time.monotonic() + seconds, bytearray()
        url, auth = self.url + path, (user, "") if user else None
        try:
            with self.client.stream(
                "GET", url, params=params, auth=auth, timeout=seconds, follow_redirects=False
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
            raise TransientError(f"the connection failed ({self.secrets.redact(error)})") from None
        if reply.status_code != httpx.codes.OK:
            raise self._fault(reply, bytes(body))
        return bytes(body)

    def _fault(self, reply: httpx.Response, body: bytes) -> PullError:
        status, wait_seconds = reply.status_code, _retry_after_seconds(reply)
        reason = self.secrets.redact(_stated_reason(body))
        cause = f"HTTP {status}" + (f" ({reason})" if reason else "")
        if status == httpx.codes.TOO_MANY_REQUESTS:
            unstated = min(UNSTATED_WAIT_SECONDS, self.settings.max_wait_seconds)
            return TransientError(f"too many requests, {cause}", wait_seconds or unstated)
        if reply.is_server_error or status == httpx.codes.REQUEST_TIMEOUT:
            return TransientError(cause, wait_seconds)
        if reply.is_redirect:
            return PullError(f"{cause}, a redirect, which is never followed. Check the url setting")
        is_refused = status in (httpx.codes.UNAUTHORIZED, httpx.codes.FORBIDDEN)
        return PullError(f"{cause}. Check {'the key' if is_refused else 'its settings'}")


def _retry_after_seconds(reply: httpx.Response) -> float:
    """Return the wait in the Retry-After header, which holds seconds or a date, or else 0."""
    header: str = reply.headers.get("Retry-After", "").strip()
    if header.isdecimal():
        return float(header)
    with suppress(ValueError, TypeError):
        return max((parsedate_to_datetime(header) - datetime.now(UTC)).total_seconds(), 0)
    return 0


def _stated_reason(body: bytes) -> str:
    with suppress(ValueError, AttributeError, RecursionError):
        error = json.loads(body)
        return str(error.get("reason") or error.get("detail") or error.get("title") or "")
    return ""
