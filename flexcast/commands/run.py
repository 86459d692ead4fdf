"""The commands that run a DAG."""

from datetime import UTC, datetime
from enum import StrEnum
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
    run_dag_for("flexcast_daily", data, {"date": day and str(day), "reselect": reselect})


def retrain(
    day: Day = None,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Choose the models again, without publishing."""
    run_dag_for("flexcast_retrain", data, {"date": day and str(day)})


def refresh(
    as_of: Annotated[
        str | None, typer.Option(metavar="TIME", help="Such as 2025-01-31T14:00Z. By default, now.")
    ] = None,
    data: Data = None,
    home: Home = None,
) -> None:
    """Refresh the rest of today's baseline from the meters that report live."""
    try:
        now = datetime.fromisoformat(as_of) if as_of else datetime.now(UTC)
    except ValueError:
        now = None
    if now is None or now.tzinfo is None:
        raise typer.BadParameter(
            "give a time with its zone, such as 2025-01-31T14:00Z.", param_hint="--as-of"
        )
    run_dag_for("flexcast_intraday", data, {"as_of": now.isoformat()})


class Weekly(StrEnum):
    SCORE = "score"
    SUBSTATIONS = "substations"


def weekly(job: Weekly, day: Day = None, data: Data = None, home: Home = None) -> None:
    """Run a weekly job, and publish its tables."""
    run_dag_for(f"flexcast_{job}", data, {"date": day and str(day)})


def federate(
    day: Day = None,
    partial: Annotated[
        bool, typer.Option("--partial", help="Publish, flagged, even if a provider is missing.")
    ] = False,
    home: Home = None,
) -> None:
    """As an operator: add up the providers in the settings, by default for tomorrow."""
    from storage.errors import BadInputError
    from storage.settings import find_home, load_settings

    if not load_settings(find_home()).providers:
        raise BadInputError(f"Name each provider under [providers] in {find_home()}/flexcast.toml.")
    run_dag_for("flexcast_federate", None, {"date": day and str(day), "partial": partial})


def up(
    data: Data = None, home: Home = None, timezone: Timezone = None, country: Country = None
) -> None:
    """Serve the dashboard, the API, Airflow and MLflow on this machine, until Ctrl-C."""
    from flexcast.services.up import serve_until_interrupted

    serve_until_interrupted(open_workspace(data, create=True, builds=False))


def run_dag_for(dag_id: str, data: Path | None, params: dict[str, Any]) -> None:
    from flexcast.services.embedded import run_dags
    from pipelines.ingest.pull import sources
    from storage.errors import BadInputError
    from storage.settings import find_home, load_settings

    if data and not data.exists():
        raise BadInputError(f"{data} does not exist.")
    settings = load_settings(find_home())
    workspace = open_workspace(
        create=bool(data or settings.data or settings.providers or sources(settings)), builds=False
    )
    run_dags(workspace, **{dag_id: params | {"data": data and str(data.resolve())}})
