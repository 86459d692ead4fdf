"""The Airflow plugin. It keeps run records true, and puts the other tools in Airflow's menu."""

import os
from functools import cache
from typing import TYPE_CHECKING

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

    def __init__(self, folder: str) -> None:
        self.folder = folder

    async def __call__(self, scope: "Scope", receive: "Receive", send: "Send") -> None:
        await _site_app(self.folder)(scope, receive, send)


@cache
def _site_app(folder: str) -> "ASGIApp":
    """Return the app that serves a folder. It is made late, since every task loads this plugin."""
    from airflow.api_fastapi.core_api.security import get_user
    from fastapi import Depends, FastAPI, HTTPException
    from fastapi.responses import FileResponse

    from storage.workspace import Workspace

    app = FastAPI(openapi_url=None, dependencies=[Depends(get_user)])
    shared = Workspace(find_home(), load_settings(find_home())).shared

    @app.get("/{path:path}")
    def page(path: str) -> FileResponse:
        file = shared / f"{folder}/{path or 'index.html'}"
        if ".." in path or not file.is_file():
            raise HTTPException(404)
        return FileResponse(os.fspath(file), headers={"Cache-Control": "no-cache"})

    return app


class FlexcastPlugin(AirflowPlugin):
    """What flexcast adds to Airflow, which finds it through the package's entry point."""

    name = "flexcast"
    listeners = [RunListener()]
    fastapi_apps = [
        {"name": title, "url_prefix": f"/{path}", "app": Site(folder)}
        for path, (title, folder) in SITES.items()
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
