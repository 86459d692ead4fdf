"""`flexcast show`."""

import sys
from datetime import date
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from flexcast.commands.options import (
    AsFormat,
    Country,
    Data,
    Day,
    Format,
    Home,
    Timezone,
    open_workspace,
)

if TYPE_CHECKING:
    import pandas as pd

    from storage.workspace import Workspace

# Too wide for a terminal; CSV and JSON have them.
DETAIL = ["slice_min_kwh", "slice_max_kwh", "slice_kwh", "notes"]


class TableName(StrEnum):
    DEMAND = "demand"
    FLEXIBILITY = "flexibility"
    SCENARIOS = "scenarios"
    OFFERS = "offers"
    ASSETS = "assets"
    FLEETS = "fleets"
    AGGREGATES = "aggregates"
    SCHEDULES = "schedules"
    SETTLEMENTS = "settlements"
    INTRADAY = "intraday"
    FLEXISCORES = "flexiscores"
    SUBSTATION_FEATURES = "substation-features"
    SUBSTATION_HEADROOM = "substation-headroom"
    SUBSTATION_ACCURACY = "substation-accuracy"
    OFFER_ACCURACY = "offer-accuracy"
    DRIFT = "drift"
    THERMAL = "thermal"
    ACCURACY = "accuracy"
    SUSPENDED = "suspended"
    NO_OFFER = "no-offer"
    RUNS = "runs"
    QUARANTINE = "quarantine"


def show(
    what: Annotated[TableName, typer.Argument(help="The table to print.")],
    day: Day = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Print what was published for a day (by default the latest), or the workspace's records."""
    from flexcast.commands.output import print_rows
    from pipelines.settle.totals import settlement_totals
    from storage.serving.publications import ServingDatabase

    workspace = open_workspace(data, builds=False)
    if what == TableName.RUNS:
        rows = ServingDatabase(workspace).runs(day)
    elif what == TableName.SETTLEMENTS:
        rows = settlement_totals(ServingDatabase(workspace), day)
    elif what == TableName.QUARANTINE:
        rows = _quarantine(workspace, day)
    else:
        rows = _published(workspace, what, day)
    is_table = as_format == Format.TABLE
    print_rows(rows.drop(columns=DETAIL, errors="ignore") if is_table else rows, as_format)


def _quarantine(workspace: "Workspace", day: date | None) -> "pd.DataFrame":
    from features.calendar import DAY
    from storage.raw import RawLake

    rows = RawLake(workspace).quarantine()
    if day is None or rows.empty:
        return rows
    start, end = workspace.calendar.at(day), workspace.calendar.at(day + DAY)
    return rows[rows["ts"].between(start, end, inclusive="left")]


def _published(workspace: "Workspace", what: TableName, day: date | None) -> "pd.DataFrame":
    from pipelines.publish.results import job_of, missing_from, published_record, published_rows

    record = published_record(workspace, job_of(what.name.lower()), day)
    rows = published_rows(workspace, what.name.lower(), record)
    print(f"{what} for {record['date']}: {len(rows):,} rows", file=sys.stderr)
    for note in [*missing_from(workspace, what.name.lower(), record), *record["notes"]]:
        print(f"- {note}", file=sys.stderr)
    return rows
