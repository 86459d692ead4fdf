"""Settlement as a step of the daily job, and as a command."""

from datetime import UTC, datetime

from features.calendar import DAY
from market.settlement.contract import problem
from pipelines.settle.baselines.methods import method_named
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.results import method_for, total_rows
from pipelines.settle.versions import SettlementResult, settle_events
from storage.errors import BadInputError
from storage.export import some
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
    outcome = settle_events(workspace, first, due)
    line, notes = summary(outcome)
    run.report("settle", line if outcome.versions else "skipped: no event has ended", notes)


def settle_now(workspace: Workspace, method: str | None, event_id: str | None) -> SettlementResult:
    """Work out one event afresh, or all that have ended."""
    if method:
        method_named(workspace, method)
    roster, record = Roster.open(workspace), SettlementStore(workspace)
    if roster.all_events.empty and not record.all_latest():
        raise BadInputError("There are no events to settle. Load an `events` table first.")
    if event_id is not None:
        _check_event(roster, method, event_id)
    outcome = settle_events(workspace, event_id=event_id, method=method, is_afresh=True)
    line, notes = summary(outcome)
    if method and any(method_for(workspace, e) != method for e in roster.events.itertuples()):
        notes.append(f"Homes are paid by the settings' method, so {method} is only a comparison.")
    log_progress(
        "settle", line, ["The data is simulated."] * roster.marts.version.is_simulated + notes
    )
    return outcome


def summary(outcome: SettlementResult) -> tuple[str, list[str]]:
    """A line of totals, and what a reader of them should know."""
    rows = total_rows(outcome.versions)
    rows = rows[rows["level"] == "portfolio"]
    line = (
        f"events: {len(rows):,}, of which {len(outcome.changed):,} have a new version; "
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
        "Revised": rows["event_id"].isin([v.event_id for v in outcome.changed if v.number > 1]),
    }
    notes = [
        f"{kind}: {some(rows['event_id'][is_so])}." for kind, is_so in kinds.items() if is_so.any()
    ]
    return line, [*notes, *dict.fromkeys(outcome.notes)]


def _check_event(roster: Roster, method: str | None, event_id: str) -> None:
    if any(
        SettlementStore(roster.workspace, each).count(event_id)
        for each in (RECORD, method or RECORD)
    ):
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
    if why := problem(event):
        raise BadInputError(why)
