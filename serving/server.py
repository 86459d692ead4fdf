"""The app, and the server that runs it."""

import sys
from functools import partial
from importlib.metadata import distribution, version
from pathlib import Path
from typing import Any

import uvicorn
from fastapi import FastAPI, Request, Response
from fastapi.responses import FileResponse
from fastapi.staticfiles import StaticFiles
from prometheus_client import CollectorRegistry

from serving.access import RateLimit
from serving.errors import handle_errors
from serving.middleware import RequestMiddleware
from serving.prepared import Prepared
from serving.publication import Publications
from serving.routes import (
    actions,
    asset_classes,
    bids,
    drivers,
    event_book,
    events,
    flexibility,
    health,
    homes,
    loads,
    offers,
    outlook,
    payments,
    plans,
    totals,
)
from storage.errors import BadInputError
from storage.serving.keys import Keys
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

VERSION = version("flexcast")
DASHBOARD = Path(__file__).with_name("dashboard")
LIBRARIES = {
    "plotly.js": ("plotly", "plotly/package_data/plotly.min.js"),
    "datatables.js": ("itables", "itables/html/dt_bundle.js"),
    "datatables.css": ("itables", "itables/html/dt_bundle.css"),
}
ABOUT = "Baselines, flexibility and flex-offers. Times are UTC interval starts; energy is in kWh."


def create_app(workspace: Workspace) -> FastAPI:
    """Return the app that serves a workspace's API and dashboard."""
    # FastAPI's own documentation pages would load their scripts from another host.
    app = FastAPI(
        title="flexcast", description=ABOUT, version=VERSION, docs_url=None, redoc_url=None
    )
    state = app.state
    state.workspace, state.serving = workspace, ServingDatabase(workspace, is_pooled=True)
    state.keys, state.publications = Keys(state.serving), Publications(state.serving)
    state.rate_limit = RateLimit(workspace.settings.api.requests_per_minute)
    state.prepared = Prepared(state.publications)
    state.metrics = CollectorRegistry()
    app.add_middleware(RequestMiddleware, workspace=workspace, metrics=state.metrics)
    handle_errors(app)
    forecasts = totals, outlook, drivers, asset_classes, flexibility
    trading = bids, plans, offers, events, event_book
    for routes in (*forecasts, *trading, homes, payments, loads, health, actions):
        app.include_router(routes.router)

    @app.get("/", include_in_schema=False)
    def dashboard() -> FileResponse:
        return FileResponse(DASHBOARD / "index.html")

    for name, (package, path) in LIBRARIES.items():
        app.add_route(
            f"/static/{name}", partial(_installed_file, package, path), include_in_schema=False
        )
    app.mount("/static", StaticFiles(directory=DASHBOARD))
    return app


def _installed_file(package: str, path: str, request: Request) -> Response:
    """Return a file of an installed package, or a 304 if the browser has it already."""
    file = Path(str(distribution(package).locate_file(path)))
    return StaticFiles().file_response(file, file.stat(), request.scope)


def serve(workspace: Workspace, host: str, port: int) -> None:
    """Serve the API and the dashboard until the process is stopped, over TLS if it is set up."""
    api = workspace.settings.api
    certificate = api.tls_certificate and workspace.home / api.tls_certificate
    key = api.tls_key and workspace.home / api.tls_key
    if key and not certificate:
        raise BadInputError("Setting api.tls_key needs api.tls_certificate too.")
    quiet: dict[str, Any] = {"access_log": False, "log_level": "warning", "server_header": False}
    app = create_app(workspace)
    config = uvicorn.Config(app, host, port, ssl_certfile=certificate, ssl_keyfile=key, **quiet)
    try:
        config.load()
    except OSError as error:  # which includes ssl.SSLError
        message = f"The settings api.tls_certificate and api.tls_key cannot be used: {error}"
        raise BadInputError(message) from None
    if not certificate and host not in ("127.0.0.1", "localhost", "::1"):
        risk = "Keys will cross the network in the clear: set api.tls_certificate, or use a proxy."
        print(risk, file=sys.stderr)
    app.state.prepared.keep_preparing()
    print(f"Serving http{'s' * bool(certificate)}://{host}:{port}", file=sys.stderr)
    # A quick request changes threads several times, and must not wait 5 ms at each for a slow one.
    sys.setswitchinterval(0.0005)
    uvicorn.Server(config).run()
