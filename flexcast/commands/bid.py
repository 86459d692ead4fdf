"""`flexcast bid`."""

from contextlib import ExitStack
from datetime import time, timedelta
from enum import StrEnum
from pathlib import Path
from typing import Annotated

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
    sandboxed,
)


class Direction(StrEnum):
    TURN_DOWN = "turn_down"
    TURN_UP = "turn_up"


def bid(
    window: Annotated[str, typer.Option(metavar="17:00-19:00", help="In local time.")],
    direction: Direction = Direction.TURN_DOWN,
    confidence: Annotated[float, typer.Option(min=0.01, max=0.9999)] = 0.9,
    price: Annotated[
        float | None, typer.Option(help="The reward per kWh. By default, the typical one.")
    ] = None,
    notice_hours: Annotated[float | None, typer.Option(help="By default, the typical.")] = None,
    location: Annotated[
        list[str] | None,
        typer.Option(help="A GSP Group, GSP or zone; it may repeat. By default, every group."),
    ] = None,
    together: Annotated[
        bool, typer.Option("--together", help="One bid for all those groups, which is firmer.")
    ] = False,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE.csv", help="Also write the file to submit.")
    ] = None,
    day: Day = None,
    as_format: AsFormat = Format.TABLE,
    data: Data = None,
    home: Home = None,
    timezone: Timezone = None,
    country: Country = None,
) -> None:
    """The volume that will be delivered at a confidence, for each half hour and location."""
    from features.flexiscore.method import PeakWindow
    from flexcast.commands.output import print_rows, write_out
    from flexcast.commands.run import run_dag_for
    from pipelines.forecast.missing import missing_in
    from pipelines.forecast.what_if import EventRequest, WhatIf
    from pipelines.publish.results import published_record
    from storage.errors import BadInputError
    from storage.export import for_spreadsheets, plain
    from storage.runs import RunFiles, log_progress
    from storage.serving.publications import ServingDatabase
    from studies.bids import bid_rows

    try:
        span = PeakWindow.parse(window)
    except ValueError as error:
        raise BadInputError(f"--window: {error}.") from None
    if data:
        run_dag_for("flexcast_daily", data, {"date": day and str(day)})
    with ExitStack() as stack:
        workspace = open_workspace(builds=False)
        if day and day not in ServingDatabase(workspace).published():
            log_progress(
                "bid", f"{day} is not published; `flexcast run --date {day}` would publish it"
            )
            workspace = stack.enter_context(sandboxed(is_apart=True))
            run_dag_for("flexcast_daily", None, {"date": str(day)})
        record = published_record(workspace, "daily", day)
        what_if = WhatIf.load(RunFiles(workspace, record["run_id"]))
        lacking = missing_in(ServingDatabase(workspace).read("places", what_if.day), location or [])
    start, end = (
        workspace.calendar.at(what_if.day + timedelta(at // 1440), time(*divmod(at % 1440, 60)))
        for at in (span.start, span.start + span.minutes)
    )
    event = EventRequest(direction.value, start, end, price, notice_hours)
    places = location or [group for group in what_if.groups if group in what_if.answered]
    rows = bid_rows(what_if, event, places, confidence, together=together)
    rows = rows.assign(run_id=record["run_id"], model_version=record["flexibility_model"])
    if out is not None:
        write_out(out, for_spreadsheets(plain(rows)).to_csv(index=False))
    notes = [*record["flags"], *lacking, *what_if.notes(event, confidence)]
    notes += ["The data is simulated."] * record["is_simulated"]
    log_progress(
        "bid", f"{what_if.day} {span}, {direction.value}, at a confidence of {confidence:g}", notes
    )
    print_rows(rows, as_format)
