"""Settlement as a step of the daily job, and as a command."""

from datetime import UTC, datetime

from features.calendar import DAY
from market.settlement.contract import each_event
from pipelines.notify import notify
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.notes import id_notes
from pipelines.settle.results import method_for, total_rows
from pipelines.settle.revenue.events import revenue_notes
from pipelines.settle.revenue.strikes import strike_warnings, warnings_about
from pipelines.settle.versions import SettlementResult, settle_events
from storage.errors import BadInputError
from storage.runs import Run, log_progress
from storage.settlements import RECORD, SettlementStore
from storage.workspace import Workspace


def settle(run: Run) -> None:
    """Settle the events whose readings are due."""
    workspace, settings = run.workspace, run.workspace.settings
    if not run.marts.shards:
        run.report("settle", "skipped: no readings")
        return
    due = run.day - settings.reading_lag_days * DAY
    first = due - settings.settlement.open_days * DAY
    result = settle_events(workspace, first, due)
    line, notes = summarise(result)
    warnings = strike_warnings(workspace)
    notes += warnings.values()
    run.report("settle", line if result.versions else "skipped: no event has ended", notes)
    if news := warnings_about(result.changed, warnings):
        notify(workspace, "strikes", " ".join(news), run_id=run.id, date=run.day)


def settle_now(workspace: Workspace, method: str | None, event_id: str | None) -> SettlementResult:
    """Settle one event, or all that have ended, measuring every shard again."""
    if method:
        find_method(workspace, method)
    roster, record = Roster.open(workspace), SettlementStore(workspace)
    if roster.all_events.empty and not record.all_latest():
        raise BadInputError("There are no events to settle. Load an `events` table first.")
    if event_id is not None:
        _check_event(roster, method, event_id)
    result = settle_events(workspace, event_id=event_id, method=method, recompute=True)
    line, notes = summarise(result)
    if method and any(method_for(workspace, e) != method for e in each_event(roster.events)):
        notes.append(f"Homes are paid by the settings' method, so {method} is only a comparison.")
    simulated = ["The data is simulated."] if roster.marts.version.is_simulated else []
    log_progress("settle", line, [*simulated, *notes, *strike_warnings(workspace).values()])
    return result


def summarise(result: SettlementResult) -> tuple[str, list[str]]:
    """Return a line of totals, and notes on what a reader of them should know."""
    rows = total_rows(result.versions)
    rows = rows[rows["level"] == "portfolio"]
    is_new = rows["event_id"].isin([version.event_id for version in result.changed])
    line = (
        f"events: {len(rows):,}, of which {is_new.sum():,} have a new version; "
        f"{rows['net_kwh'].sum():,.1f} kWh net, {rows['floored_kwh'].sum():,.1f} floored; "
        f"payments {rows['payment'].sum():,.2f}"
    )
    held = f"Held payments ({rows['held_units'].sum():,}), which `flexcast payments held` lists"
    kinds = {
        held: rows["held_units"] > 0,
        "Provisional until missing readings arrive": rows["status"] == "provisional",
        "Some units have no baseline, and so deliver nothing": rows["units_without_baseline"] > 0,
        "No price_per_kwh, so payments are unknown": rows["payment"].isna(),
        "Nobody with readings took part": (rows["units"] + rows["held_units"] == 0)
        & (rows["status"] == "settled"),
        "Revised": rows["event_id"].isin([v.event_id for v in result.changed if v.number > 1]),
    }
    notes = id_notes({kind: rows["event_id"][applies] for kind, applies in kinds.items()})
    return line, [*notes, *revenue_notes(result.versions), *dict.fromkeys(result.notes)]


def _check_event(roster: Roster, method: str | None, event_id: str) -> None:
    stores = (SettlementStore(roster.workspace, series) for series in (RECORD, method or RECORD))
    if any(store.count(event_id) for store in stores):
        return  # whatever has become of it since, there is a settlement to revise
    event = roster.event(event_id)
    if event.end > datetime.now(UTC):
        raise BadInputError(
            f"Event {event_id} has not ended. See its baseline with "
            f"`flexcast baseline --date {event.first_date}`."
        )
    if event.status != "dispatched":
        raise BadInputError(
            f"Event {event_id} is {event.status}; only a dispatched one is settled."
        )
    if event.timing_error:
        raise BadInputError(event.timing_error)
