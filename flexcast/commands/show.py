"""`flexcast show`."""

import sys
from typing import Annotated, Literal

from typer import Argument

from flexcast.commands.options import AsFormat, Day, WorkspaceOptions
from flexcast.commands.output import print_rows

# Too wide for a terminal; CSV and JSON have them.
WIDE_COLUMNS = ["slice_min_kwh", "slice_max_kwh", "slice_kwh", "notes"]

Forecasts = Literal["demand", "flexibility", "scenarios", "intraday", "assets"]
Devices = Literal["offers", "no-offer", "fleets", "aggregates", "schedules", "thermal"]
Substations = Literal["substation-features", "substation-headroom", "substation-accuracy"]
Health = Literal["accuracy", "offer-accuracy", "drift", "suspended", "quarantine", "runs"]
TableName = Literal[Forecasts, Devices, "settlements", "flexiscores", Substations, Health]


def show(
    options: WorkspaceOptions,
    what: Annotated[TableName, Argument(help="The table to print.")],
    day: Day = None,
    as_format: AsFormat = "table",
) -> None:
    """Print what was published for a day (by default the latest), or the workspace's records."""
    from features.calendar import DAY
    from pipelines.publish.results import (
        missing_homes_notes,
        published_record,
        published_rows,
        publishing_job,
    )
    from pipelines.settle.totals import settlement_totals
    from storage.raw import RawLake
    from storage.serving.publications import ServingDatabase

    workspace, table = options.open(build=False), what.replace("-", "_")
    if table == "runs":
        rows = ServingDatabase(workspace).runs(day)
    elif table == "settlements":
        rows = settlement_totals(ServingDatabase(workspace), day)
    elif table == "quarantine":
        rows = RawLake(workspace).quarantine()
        if day and len(rows):
            start, end = workspace.calendar.at(day), workspace.calendar.at(day + DAY)
            rows = rows[rows["ts"].between(start, end, inclusive="left")]
    else:
        record = published_record(workspace, publishing_job(table), day)
        rows = published_rows(workspace, table, record)
        print(f"{what} for {record['date']}: {len(rows):,} rows", file=sys.stderr)
        for note in [*missing_homes_notes(workspace, table, record), *record["notes"]]:
            print(f"- {note}", file=sys.stderr)
    if as_format == "table":
        rows = rows.drop(columns=WIDE_COLUMNS, errors="ignore")
    print_rows(rows, as_format)
