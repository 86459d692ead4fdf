"""Tell a webhook what needs a person's attention."""

import html
from datetime import UTC, datetime
from typing import Any

import httpx
import tenacity

from storage.runs import log_progress
from storage.settings.operations import Alert
from storage.workspace import Workspace

TIMEOUT_SECONDS = 10


def notify(workspace: Workspace, alert: Alert, message: str, **details: Any) -> None:
    """Post an alert to the webhook, if one wants it. A failure is logged, and never raised."""
    settings = workspace.settings.notify
    if settings.webhook_url is None or alert not in settings.on:
        return
    body = {
        # Chat services show `text`, where &, < and > would start mentions and links.
        "text": html.escape(f"flexcast: {message}", quote=False),
        "alert": alert,
        "message": message,
        "sent_at": f"{datetime.now(UTC):%Y-%m-%dT%H:%M:%SZ}",
        **{name: value and str(value) for name, value in details.items()},
    }
    try:
        _post(str(settings.webhook_url.get_secret_value()), body)
    except httpx.HTTPError as error:  # its text may hold the URL
        fault = f"cannot be reached ({type(error).__name__})"
        if isinstance(error, httpx.HTTPStatusError):
            fault = f"answered {error.response.status_code}"
        log_progress("notify", f"the webhook {fault}; it missed: {alert}")


@tenacity.retry(stop=tenacity.stop_after_attempt(3), wait=tenacity.wait_fixed(1), reraise=True)
def _post(url: str, body: dict[str, Any]) -> None:
    # Not httpx.post, whose client logs each URL that it calls.
    request = httpx.Request("POST", url, json=body)
    request.extensions["timeout"] = httpx.Timeout(TIMEOUT_SECONDS).as_dict()
    with httpx.HTTPTransport() as transport:
        response = transport.handle_request(request)
        response.request = request
        response.raise_for_status()
