"""The command that bids for an event."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

from typer import BadParameter, Option

from flexcast.commands.options import AsFormat, Day, Direction, WorkspaceOptions
from flexcast.commands.output import log_progress, print_rows, simulated_note, write_csv
from storage.errors import BadInputError

if TYPE_CHECKING:
    from storage.workspace import Workspace
    from studies.bids.days import BidDay

# Too wide for a terminal once there is money too; CSV and JSON have them.
WIDE_COLUMNS = [
    *("direction", "firm_kwh", "revenue_per_kwh", "event_margin_997", "is_997_supported"),
    *("expected_payment", "run_id", "model_version"),
]


def bid(
    options: WorkspaceOptions,
    window: Annotated[
        str | None,
        Option(
            metavar="17:00-19:00", help="The event's hours in local time; they may cross midnight."
        ),
    ] = None,
    direction: Annotated[
        Direction | None, Option(help="Which way demand should move, by default turn_down.")
    ] = None,
    confidence: Annotated[
        float, Option(min=0.01, max=0.9999, help="The probability that the bid is delivered.")
    ] = 0.9,
    price: Annotated[
        float | None, Option(help="The reward per kWh, by default the median of past events.")
    ] = None,
    notice_hours: Annotated[
        float | None, Option(help="The notice given to homes, by default the median.")
    ] = None,
    location: Annotated[
        list[str] | None, Option(help="A GSP Group, GSP or zone, which may repeat; by default all.")
    ] = None,
    together: Annotated[
        bool, Option("--together", help="Make one bid for all those groups, which is firmer.")
    ] = False,
    product: Annotated[
        str | None, Option(metavar="NAME", help="Bid by the rules of this product, such as dfs.")
    ] = None,
    event: Annotated[
        str | None, Option(metavar="ID", help="Bid for this loaded event: its terms and its homes.")
    ] = None,
    enrolment: Annotated[
        Literal["opt_in", "opt_out"] | None,
        Option(help="How homes join an event that is not loaded, by default as in recent events."),
    ] = None,
    best: Annotated[
        bool, Option("--best", help="Choose the volumes and the reward that earn the most margin.")
    ] = False,
    revenue_per_kwh: Annotated[
        float | None,
        Option(help="The operator's price per kWh, by default that of the latest event."),
    ] = None,
    required_kw: Annotated[
        float | None, Option(help="The power that the operator requires; no half hour bids more.")
    ] = None,
    risk: Annotated[
        float | None,
        Option(help="With --best, the highest mean chance of a strike, by default 1 - confidence."),
    ] = None,
    out: Annotated[Path | None, Option(metavar="FILE.csv", help="Also write the bid here.")] = None,
    day: Day = None,
    as_format: AsFormat = "table",
) -> None:
    """Print the volume that will be delivered at a confidence, for each half hour and location."""
    from pipelines.forecast.missing import missing_homes_note_for
    from pipelines.publish.results import published_record
    from pipelines.transform.build import rebuild_if_outdated
    from storage.products import load_product
    from studies.bids.days import find_event, parse_window, window_days, window_edges
    from studies.bids.delivery import Bidder
    from studies.bids.request import BidRequest
    from studies.bids.rows import bid_rows
    from training.flexibility.ranges import EventRequest

    if window is None and (event is None or day is not None):
        raise BadParameter(
            "give the hours to bid for, or else --event alone.", param_hint="--window"
        )
    if risk is not None and not (best and 0 < risk <= 1):
        raise BadParameter("give a chance such as 0.1, and --best.", param_hint="--risk")
    if revenue_per_kwh is not None and not revenue_per_kwh >= 0:
        raise BadParameter("give a price such as 0.15.", param_hint="--revenue-per-kwh")
    if required_kw is not None and not required_kw > 0:
        raise BadParameter("give a power such as 500.", param_hint="--required-kw")
    for name, value in (("revenue_per_kwh", revenue_per_kwh), ("price_per_kwh", price)):
        if message := options.settings().price_error(name, value):
            raise BadInputError(message)
    span = parse_window(window) if window is not None else None
    if options.data:
        options.run_dag("flexcast_daily", date=day)
        options = replace(options, data=None)
    rebuild_if_outdated(workspace := options.open(build=False), with_features=False)
    terms, calendar = find_event(workspace, event) if event else {}, workspace.calendar
    day = day or terms.get("first_date") or published_record(workspace, "daily", None)["date"]
    start, end = window_edges(calendar, day, span) if span else (terms["start_ts"], terms["end_ts"])
    product = product or terms.get("product")
    request = BidRequest(
        EventRequest(
            direction or terms.get("direction", "turn_down"),
            start,
            end,
            terms.get("price_per_kwh") if price is None else price,
            terms.get("notice_hours") if notice_hours is None else notice_hours,
        ),
        places=tuple(location or ()),
        together=together,
        confidence=confidence if risk is None else 1 - risk,
        product=load_product(workspace.home, product) if product else None,
        event_id=event,
        enrolment=enrolment,
        revenue_per_kwh=revenue_per_kwh,
        is_best=best,
        required_kw=required_kw,
    )
    with _published(options, workspace, window_days(request.event, calendar)) as (days, records):
        rows, notes = bid_rows(Bidder(request, days))
        missing = missing_homes_note_for(days[0].run.load("places"), request.places)
    rows = rows.assign(run_id=records[0]["run_id"], model_version=records[0]["flexibility_model"])
    if out is not None:
        write_csv(out, rows)
    flags = dict.fromkeys(flag for record in records for flag in record["flags"])
    aim = f"at a confidence of {confidence:g}"
    if best:
        aim = f"for the most margin within a {1 - request.confidence:g} risk of a strike"
    line = f"{day} {span or event}, {request.event.direction}, {aim}"
    log_progress(
        "bid", line, [*flags, *missing, *notes, *simulated_note(records[0]["is_simulated"])]
    )
    if as_format == "table" and "strike_chance" in rows:
        rows = rows.drop(columns=WIDE_COLUMNS).dropna(axis="columns", how="all")
    print_rows(rows, as_format)


@contextmanager
def _published(
    options: WorkspaceOptions, workspace: "Workspace", days: list[date]
) -> Iterator[tuple[list["BidDay"], list[dict[str, Any]]]]:
    """Yield the days and their runs' records. Unpublished days are forecast on a copy."""
    from pipelines.publish.results import require_record
    from storage.runs import RunFiles
    from storage.serving.publications import ServingDatabase
    from studies.bids.days import BidDay, publication_day

    with ExitStack() as stack:
        serving = ServingDatabase(workspace)
        if not all(sources := [publication_day(serving, day) for day in days]):
            workspace = stack.enter_context(options.sandbox(isolated=True))
            sources = [_forecast(workspace, days)] * len(days)
            serving = ServingDatabase(workspace)
        records = [require_record(serving, "daily", source) for source in sources]
        runs = [RunFiles(workspace, record["run_id"]) for record in records]
        yield list(map(BidDay.load, days, runs)), records


def _forecast(copy: "Workspace", days: list[date]) -> date:
    """Publish the day nearest to a window that the readings allow, and return that day."""
    from flexcast.services.embedded import run_dags
    from pipelines.forecast.outlook import DAYS_AHEAD
    from pipelines.inputs.latest import latest_delivery_day
    from storage.marts import Marts

    day = min(days[0], latest_delivery_day(copy, Marts.open(copy)))
    if (days[-1] - day).days > DAYS_AHEAD:
        raise BadInputError(
            f"A bid looks at most a week past {day}, the last day that the readings forecast. "
            "Load newer readings, or choose an earlier --date."
        )
    log_progress("bid", f"no publication reaches {days[-1]}; `flexcast run --date {day}` would")
    run_dags(copy, flexcast_daily={"date": str(day)})
    return day
