"""The commands that run a DAG."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from typer import Argument, BadParameter, Option

from flexcast.commands.options import Day, HomeAndData, HomeOnly, WorkspaceOptions
from storage.errors import BadInputError


def run(
    options: WorkspaceOptions,
    day: Day = None,
    reselect: Annotated[
        bool, Option("--reselect", help="Choose the models again, even without drift.")
    ] = False,
) -> None:
    """Run the daily job, by default for two days after the last whole day of data."""
    options.run_dag("flexcast_daily", date=day, reselect=reselect)


def retrain(options: WorkspaceOptions, day: Day = None) -> None:
    """Choose the models again, without publishing."""
    options.run_dag("flexcast_retrain", date=day)


def refresh(
    options: HomeAndData,
    as_of: Annotated[
        str | None,
        Option(metavar="TIME", help="The forecast origin with its zone, by default now."),
    ] = None,
) -> None:
    """Refresh the rest of today's baseline from the meters that report live."""
    try:
        origin = datetime.fromisoformat(as_of) if as_of else datetime.now(UTC)
    except ValueError:
        origin = None
    if origin is None or origin.tzinfo is None:
        advice = "give a time with its zone, such as 2025-01-31T14:00Z."
        raise BadParameter(advice, param_hint="--as-of")
    options.run_dag("flexcast_intraday", as_of=origin)


def weekly(
    options: HomeAndData,
    job: Annotated[Literal["score", "substations"], Argument(help="The job to run.")],
    day: Day = None,
) -> None:
    """Run a weekly job, and publish its tables."""
    options.run_dag(f"flexcast_{job}", date=day)


def federate(
    options: HomeOnly,
    day: Day = None,
    partial: Annotated[
        bool, Option("--partial", help="Publish, with a flag, even if a provider is missing.")
    ] = False,
) -> None:
    """Add up the totals of the providers in the settings, by default for tomorrow."""
    if not options.settings().providers:
        raise BadInputError(
            f"Name each provider under [providers] in {options.folder}/flexcast.toml."
        )
    options.run_dag("flexcast_federate", date=day, partial=partial)
