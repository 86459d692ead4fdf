"""Settlement as steps of the daily job, and as a command.

Only `settle` makes versions. The steps before it measure shards ahead of it, and it measures any
shard itself that they have left out, or whose inputs have changed since.
"""

from collections.abc import Iterator
from contextlib import nullcontext, suppress
from datetime import UTC, date, datetime
from functools import partial
from math import ceil
from typing import TypedDict

from features.calendar import DAY
from features.threads import thread_map
from market.settlement.contract import each_event
from pipelines.notify import notify
from pipelines.settle.backlog import Backlog
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.delivery import DeliveryCalculator, PendingEvent
from pipelines.settle.notes import id_notes
from pipelines.settle.payments.unsettled import record_settling
from pipelines.settle.results import method_for, total_rows
from pipelines.settle.revenue.events import revenue_notes
from pipelines.settle.revenue.strikes import strike_warnings, warnings_about
from pipelines.settle.versions import SettlementResult, settle_events
from storage.books import Books
from storage.errors import BadInputError
from storage.runs import Run, log_progress
from storage.settlements import RECORD, SettlementStore
from storage.workspace import Workspace

# Each task reads who was in which event, so a task for each shard would spend its time on that.
MIN_TASK_SHARDS, MAX_TASKS = 5, 8
PLANNED = "measured/events"


class Batch(TypedDict):
    """The work of one task: some shards, and the events that have changed in any of them."""

    shards: list[int]
    event_ids: list[str]


def plan_settlement(run: Run) -> list[Batch]:
    """Return the batches to `measure`. There are none if the work is too little to share."""
    if len(run.marts.shards) <= MIN_TASK_SHARDS:
        return []
    stale = {
        each.contract.event.event_id: each.stale_shards & {*run.marts.shards}
        for _, pending in _pending(run)
        for each in pending
    }
    shards = sorted(set[int]().union(*stale.values()))
    count = min(ceil(len(shards) / MIN_TASK_SHARDS), MAX_TASKS)
    groups = [shards[number::count] for number in range(count)] if count > 1 else []
    run.save_json(PLANNED, [key for key, each in stale.items() if each and groups])
    return [
        Batch(shards=own, event_ids=[key for key, each in stale.items() if each & {*own}])
        for own in groups
    ]


def measure(run: Run, batch: Batch) -> None:
    """Store the parts of a batch for `settle`. A retry keeps the shards that are done."""
    with suppress(BadInputError):  # `settle` meets it too, once it has settled all that it can
        for calculator, pending in _pending(run, batch["event_ids"]):
            thread_map(partial(calculator.parts, pending), batch["shards"])


def _pending(
    run: Run, event_ids: list[str] | None = None
) -> Iterator[tuple[DeliveryCalculator, list[PendingEvent]]]:
    """Yield the open events that `settle` would measure together, or those with these ids."""
    portfolio = SettlementPortfolio.open(run.workspace)
    backlog = Backlog(portfolio, Books(run.workspace), *_days_due(run), run=run)
    stored = SettlementStore(run.workspace).read_fingerprints()
    with suppress(BadInputError):
        for block in backlog.blocks():
            events = each_event(block.events)
            wanted = (e for e in events if event_ids is None or e.event_id in event_ids)
            found = (backlog.pending(block, event, stored) for event in wanted)
            yield block.calculator, [each for each in found if each]


def _days_due(run: Run) -> tuple[date, date]:
    settings = run.workspace.settings
    due = run.day - settings.reading_lag_days * DAY
    return due - settings.settlement.open_days * DAY, due


def settle(run: Run) -> None:
    """Settle the events whose readings are due."""
    workspace = run.workspace
    if not run.marts.shards:
        run.report("settle", "skipped: no readings")
        return
    result = settle_events(workspace, *_days_due(run), run=run)
    with workspace.lock("settle"):
        for event_id in run.load_json(PLANNED) or []:  # it may have changed since it was measured
            SettlementStore(workspace).drop_unused_parts(event_id)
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
    with nullcontext() if method or event_id else record_settling(workspace):
        result = settle_events(workspace, event_id=event_id, method=method, recompute=True)
    line, notes = summarise(result)
    if method and any(method_for(workspace, e) != method for e in each_event(roster.events)):
        notes.append(f"Homes are paid by the settings' method, so {method} is only a comparison.")
    simulated = roster.marts.version.notes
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
