"""The commands that run a DAG."""

from pathlib import Path
from typing import Annotated, Any

import typer

from flexcast.commands.options import Country, Data, Day, Home, Timezone, open_workspace


def run(
    day: Day = None,
    data: Data = None,
    reselect: Annotated[
        bool, typer.Option("--reselect", help="Choose the models again, even without drift.")
    ] = False,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Run the daily job. The day defaults to two days after the last whole day of data."""
    _run_dag("flexcast_daily", data, {"date": day and str(day), "reselect": reselect})


def retrain(
    day: Day = None,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Choose the models again, without publishing."""
    _run_dag("flexcast_retrain", data, {"date": day and str(day)})


def up(
    data: Data = None, home: Home = None, timezone: Timezone = None, country: Country = None
) -> None:
    """Serve Airflow and MLflow on this machine, until Ctrl-C."""
    from flexcast.services.up import serve_until_interrupted

    serve_until_interrupted(open_workspace(data, create=True))


def _run_dag(dag_id: str, data: Path | None, params: dict[str, Any]) -> None:
    from flexcast.services.embedded import run_dag
    from storage.errors import BadInputError
    from storage.settings import find_home, load_settings

    if data and not data.exists():
        raise BadInputError(f"{data} does not exist.")
    workspace = open_workspace(create=bool(data or load_settings(find_home()).data))
    run_dag(workspace, dag_id, params | {"data": data and str(data.resolve())})


COMMANDS = {"run": run, "retrain": retrain, "up": up}
