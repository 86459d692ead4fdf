"""The middleware that wraps every request."""

import json
import logging
import time
from datetime import UTC, datetime
from logging.handlers import TimedRotatingFileHandler

from prometheus_client import CollectorRegistry, Histogram
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from storage.workspace import Workspace

LOG_DAYS = 90
HEADERS = {
    # Plotly styles its charts inline.
    "Content-Security-Policy": "default-src 'self'; style-src 'self' 'unsafe-inline'; "
    "img-src 'self' blob: data:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
}


class RequestMiddleware:
    """Limits a request's size, adds security headers, and writes the access log and metrics."""

    def __init__(self, app: ASGIApp, workspace: Workspace, metrics: CollectorRegistry) -> None:
        self.app, self.max_bytes = app, workspace.settings.api.max_body_bytes
        path = workspace.home / "logs" / "access.log"
        path.parent.mkdir(exist_ok=True)
        self.log = TimedRotatingFileHandler(path, "midnight", backupCount=LOG_DAYS, utc=True)
        labels = ["method", "route", "status"]
        self.timer = Histogram("flexcast_request_seconds", "API requests", labels, registry=metrics)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        started, status, received = time.perf_counter(), 500, 0
        declared = Headers(scope=scope).get("content-length", "")

        async def receive_limited() -> Message:
            nonlocal received
            if not declared.isdecimal() or int(declared) <= self.max_bytes:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= self.max_bytes:
                    return message
            raise HTTPException(413, f"A body may have at most {self.max_bytes:,} bytes.")

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status, headers = message["status"], MutableHeaders(scope=message)
                headers.update(HEADERS)
                is_data = scope["path"].startswith("/v1")
                headers["Cache-Control"] = "no-store" if is_data else "no-cache"
            await send(message)

        try:
            await self.app(scope, receive_limited, send_with_headers)
        finally:
            self._record(scope, status, time.perf_counter() - started)

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # The route, not the query, which may name a home.
        route = getattr(scope.get("route"), "path", "other")
        method = scope["method"] if scope["method"] in ("GET", "POST") else "other"
        self.timer.labels(method, route, status).observe(seconds)
        state = scope.get("state", {})
        line = {
            "at": f"{datetime.now(UTC):%FT%TZ}",
            "consumer": state.get("key") and state["key"].name,
            "address": (scope.get("client") or [None])[0],
            "method": method,
            "route": route,
            "status": status,
            "ms": round(1000 * seconds),
        }
        self.log.handle(logging.makeLogRecord({"msg": json.dumps(line)}))
