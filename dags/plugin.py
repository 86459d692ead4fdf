"""The Airflow plugin. It keeps run records true, and puts the other tools in Airflow's menu."""

import os
from functools import cache
from typing import TYPE_CHECKING
from urllib.parse import urlencode

from airflow.listeners import hookimpl
from airflow.plugins_manager import AirflowPlugin

from storage.settings import find_home, load_settings

if TYPE_CHECKING:
    from airflow.models import DagRun
    from starlette.types import ASGIApp, Receive, Scope, Send

# Each site's address in Airflow, with its name in the menu and its folder in the workspace.
SITES = {
    "data-docs": ("Data Docs", "gx/uncommitted/data_docs/local_site"),
    "dbt-docs": ("dbt docs", "warehouse/docs"),
}
EXPERIMENTS = "#/experiments?workflowType=machine_learning"


class RunListener:
    """Ends the record of a run that Airflow has ended, such as one that was marked by hand."""

    @hookimpl
    def on_dag_run_failed(self, dag_run: "DagRun") -> None:
        if dag_run.dag_id.startswith("flexcast_"):
            from pipelines.outcome import end_abandoned_run
            from storage.workspace import Workspace

            end_abandoned_run(Workspace.open(), dag_run.dag_id, dag_run.run_id)

    @hookimpl
    def on_dag_run_success(self, dag_run: "DagRun") -> None:
        self.on_dag_run_failed(dag_run)


class Site:
    """A folder of pages, for users who have signed in to Airflow."""

    def __init__(self, site: str) -> None:
        self.site = site

    async def __call__(self, scope: "Scope", receive: "Receive", send: "Send") -> None:
        await _site_app(self.site)(scope, receive, send)


@cache
def _site_app(site: str) -> "ASGIApp":
    """Return the app that serves a site. It is made late, since every task loads this plugin."""
    from airflow.api_fastapi.core_api.security import get_user
    from fastapi import Depends, FastAPI, HTTPException, Request
    from fastapi.responses import FileResponse, RedirectResponse

    from storage.workspace import Workspace

    app = FastAPI(openapi_url=None, dependencies=[Depends(get_user)])
    workspace = Workspace(find_home(), load_settings(find_home()))
    airflow_url = workspace.settings.airflow_url

    @app.exception_handler(401)
    def sign_in(request: Request, _: Exception) -> RedirectResponse:
        back = urlencode({"next": f"{airflow_url}/{site}/{request.path_params['path']}"})
        return RedirectResponse(f"{airflow_url}/api/v2/auth/login?{back}")

    @app.get("/{path:path}")
    def page(path: str) -> FileResponse:
        file = workspace.shared / f"{SITES[site][1]}/{path or 'index.html'}"
        if ".." in path or not file.is_file():
            raise HTTPException(404)
        return FileResponse(os.fspath(file), headers={"Cache-Control": "no-cache"})

    return app


class FlexcastPlugin(AirflowPlugin):
    """What flexcast adds to Airflow, which finds it through the package's entry point."""

    name = "flexcast"
    listeners = [RunListener()]
    fastapi_apps = [
        {"name": title, "url_prefix": f"/{path}", "app": Site(path)}
        for path, (title, _) in SITES.items()
    ]
    external_views = [
        {"destination": "nav", "nav_top_level": True, **view}
        for view in [
            *(
                {"name": name, "href": f"/{at}/", "url_route": at}
                for at, (name, _) in SITES.items()
            ),
            {"name": "MLflow", "href": f"{load_settings(find_home()).mlflow_url}/{EXPERIMENTS}"},
        ]
    ]
