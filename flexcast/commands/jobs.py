"""The commands that run a DAG, and show what it published."""

from datetime import UTC, datetime
from typing import Annotated, Literal

from typer import Argument, BadParameter, Option

from flexcast.commands.options import (
    AsFormat,
    Day,
    HomeAndData,
    HomeOnly,
    WorkspaceOptions,
    time_option,
)
from flexcast.commands.output import print_notes, print_rows
from storage.errors import BadInputError

# Too wide for a terminal; CSV and JSON have them.
WIDE_COLUMNS = [
    *("slice_min_kwh", "slice_max_kwh", "slice_kwh", "slice_usual_kwh", "slice_home_kwh"),
    "slice_firm_min_kwh",
    *("slice_state_min_kwh", "slice_state_max_kwh", "initial_state_kwh", "retention"),
    *("efficiency", "wear_per_kwh", "notes"),
]

Forecasts = Literal["demand", "flexibility", "scenarios", "intraday", "assets"]
Splits = Literal["demand-by-class", "flexibility-by-class"]
Devices = Literal["offers", "no-offer", "fleets", "aggregates", "schedules", "thermal"]
Substations = Literal["substation-features", "substation-headroom", "substation-accuracy"]
Health = Literal[
    "accuracy", "subgroups", "offer-accuracy", "drift", "suspended", "quarantine", "runs"
]
TableName = Literal[Forecasts, Splits, Devices, "settlements", "flexiscores", Substations, Health]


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
        datetime | None, time_option("The forecast origin with its zone, by default now.")
    ] = None,
) -> None:
    """Refresh the rest of today's baseline from the meters that report live."""
    options.run_dag("flexcast_intraday", as_of=as_of or datetime.now(UTC))


def reschedule(options: HomeAndData, day: Day = None) -> None:
    """Schedule the published offers on the prices and events that have come since."""
    options.run_dag("flexcast_schedule", date=day)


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
        prior_notes,
        published_rows,
        table_record,
    )
    from pipelines.settle.totals import settlement_totals
    from storage.raw import RawLake
    from storage.runs import RunFiles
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
        record = table_record(workspace, table, day)
        rows = published_rows(workspace, table, record)
        notes = [*missing_homes_notes(workspace, table, record), *record["notes"]]
        if table == "flexibility":
            notes += prior_notes(RunFiles(workspace, record["run_id"]))
        print_notes(f"{what} for {record['date']}: {len(rows):,} rows", notes)
    if as_format == "table":
        rows = rows.drop(columns=WIDE_COLUMNS, errors="ignore")
    print_rows(rows, as_format)


def outlook(
    options: HomeOnly,
    day: Day = None,
    location: Annotated[
        list[str] | None,
        Option(metavar="PLACE", help="A GSP Group, GSP or zone, which may repeat; by default all."),
    ] = None,
    window: Annotated[
        str | None,
        Option(metavar="HH:MM-HH:MM", help="Give each day's total in these local hours."),
    ] = None,
    live: Annotated[
        bool, Option("--live", help="Follow the readings loaded since the publication.")
    ] = False,
    as_format: AsFormat = "table",
) -> None:
    """Print demand with its 90% band and recent error, for a published day and seven more."""
    from pipelines.forecast.missing import missing_homes_note_for
    from pipelines.forecast.what_if import PORTFOLIO
    from pipelines.publish.results import published_record
    from storage.runs import RunFiles
    from studies.bids.days import BidDay
    from studies.outlook import outlook_rows

    workspace, places = options.open(build=live), list(dict.fromkeys(location or [PORTFOLIO]))
    record = published_record(workspace, "daily", day)
    files = RunFiles(workspace, record["run_id"])
    published = BidDay.load(record["date"], files)
    rows, notes = outlook_rows(published, places, window, 1 if live else None)
    missing = missing_homes_note_for(files.load("places"), places)
    print_notes(f"outlook from {record['date']}", [*missing, *notes, *record["notes"]])
    print_rows(rows, as_format)


def drivers(
    options: HomeOnly,
    day: Day = None,
    location: Annotated[
        str | None, Option(metavar="PLACE", help="A GSP Group, GSP or zone, by default all.")
    ] = None,
    unit: Annotated[str | None, Option(metavar="ID", help="One home, in place of a total.")] = None,
    scenario: Annotated[
        str | None, Option(metavar="NAME", help="A published scenario, by default the day's plan.")
    ] = None,
    as_format: AsFormat = "table",
) -> None:
    """Split a published forecast into its usual pattern, calendar, weather, sun and event."""
    from pipelines.forecast.missing import PLACE_LEVELS, missing_homes_note_for
    from pipelines.publish.results import published_record, published_rows
    from storage.runs import RunFiles
    from studies.explain.drivers import PublishedDrivers

    if unit and (location or scenario):
        raise BadParameter("it takes no --location or --scenario.", param_hint="--unit")
    workspace = options.open()
    record = published_record(workspace, "daily", day)
    found = PublishedDrivers(RunFiles(workspace, record["run_id"]), record["date"])
    if unit:
        rows, notes = found.for_unit(unit)
    else:
        place, places = location or "portfolio", published_rows(workspace, "places", record)
        cells = places.dropna(subset="kwh").assign(portfolio="portfolio")
        matches = ((cells[level] == place).to_numpy() for level in PLACE_LEVELS)
        if (is_in := next((each for each in matches if each.any()), None)) is None:
            raise BadInputError(f"Nothing is published for a place called {place!r}.")
        rows, notes = found.for_places(cells, {place: is_in}, scenario)
        notes += missing_homes_note_for(places, [place])
    title = f"drivers for {record['date']}, by {record['demand_model']}"
    print_notes(title, [*notes, *record["notes"]])
    print_rows(rows, as_format)
