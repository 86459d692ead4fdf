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
DETAIL = ["slice_min_kwh", "slice_max_kwh", "notes"]


class Shown(StrEnum):
    DEMAND = "demand"
    FLEXIBILITY = "flexibility"
    SCENARIOS = "scenarios"
    OFFERS = "offers"
    ASSETS = "assets"
    ACCURACY = "accuracy"
    SUSPENDED = "suspended"
    NO_OFFER = "no-offer"
    RUNS = "runs"
    QUARANTINE = "quarantine"


def show(
    what: Annotated[Shown, typer.Argument(help="The table to print.")],
    day: Day = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """Print what was published for a day (by default the latest), or the workspace's records."""
    from flexcast.commands.output import print_rows
    from storage.serving.publications import Serving

    workspace = open_workspace(data)
    if what == Shown.RUNS:
        rows = Serving(workspace).runs(day)
    elif what == Shown.QUARANTINE:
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


def _published(workspace: "Workspace", what: Shown, day: date | None) -> "pd.DataFrame":
    import pandas as pd

    from storage.errors import BadInputError
    from storage.runs import run_folder
    from storage.serving.publications import Serving
    from storage.serving.schema import PUBLISHED

    serving = Serving(workspace)
    published = serving.published()
    if not published:
        raise BadInputError("Nothing has been published yet. Start with `flexcast run`.")
    day = day or max(published)
    if day not in published:
        raise BadInputError(
            f"Nothing is published for {day}; the latest day is {max(published)}. "
            f"Make it with `flexcast run --date {day}`."
        )
    if what in PUBLISHED:
        rows = serving.read(what, day)
    else:
        path = run_folder(workspace, published[day]) / f"{what.name.lower()}.parquet"
        rows = (
            pd.read_parquet(path) if path.exists() else pd.DataFrame(columns=["unit_id", "reason"])
        )
    record = serving.run(published[day]) or {}
    print(f"{what} for {day}: {len(rows):,} rows", file=sys.stderr)
    for note in record["notes"]:
        print(f"- {note}", file=sys.stderr)
    return rows


COMMANDS = {"show": show}
