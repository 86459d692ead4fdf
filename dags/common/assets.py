"""Airflow's assets: the marts, the models and the publications."""

from typing import TYPE_CHECKING, Any

from airflow.sdk import Asset, get_current_context

from dags.common.steps import run_id
from storage.files import bundled_folder

if TYPE_CHECKING:  # it imports pandas, which would slow every reading of a DAG's file
    from storage.workspace import Workspace

MARTS = {
    path.stem: Asset(f"mart.{path.stem}", group="marts")
    for path in sorted(bundled_folder("dbt").glob("models/marts/**/*.sql"))
}
DEMAND_MODEL = Asset("model.flexcast-demand", group="models")
FLEXIBILITY_MODEL = Asset("model.flexcast-flexibility", group="models")
DEVICES_MODEL = Asset("model.flexcast-devices", group="models")
PRICES_AND_EVENTS = Asset("arrival.prices-and-events", group="arrivals")
SCHEDULES = Asset("publication.schedules", group="publications")
SETTLEMENTS = Asset("publication.settlements", group="publications")
DAY_AHEAD = Asset("publication.day-ahead", group="publications")
INTRADAY = Asset("publication.intraday", group="publications")
FLEXISCORES = Asset("publication.flexiscores", group="publications")
SUBSTATIONS = Asset("publication.substations", group="publications")


def describe(asset: Asset, **facts: Any) -> None:
    """Put facts on the event that this task records for `asset`, which Airflow's UI shows."""
    get_current_context()["outlet_events"][asset].extra = facts


def describe_marts(workspace: "Workspace", version: int) -> None:
    """Put the results of each mart's latest dbt build and tests on its event."""
    from pipelines.transform.dbt import last_results

    results = last_results(workspace)
    for name, asset in MARTS.items():
        built = next((each for each in results if (each.kind, each.name) == ("model", name)), None)
        tests = {each.name: each.status for each in results if each.model == name}
        seconds = built and round(built.seconds, 2)
        describe(asset, version=version, dbt=built and built.status, seconds=seconds, tests=tests)


def describe_model(asset: Asset) -> None:
    """Put the version that the run uses, or None, on a model's event."""
    from pipelines.train.models import pinned
    from storage.runs import RunFiles
    from storage.workspace import Workspace

    version = pinned(RunFiles(Workspace.open(), run_id()), asset.name.removeprefix("model."))
    describe(asset, run=run_id(), version=version and version.label)
