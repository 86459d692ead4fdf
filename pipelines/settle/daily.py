"""Settlement as a step of the daily job, and as a command."""

from datetime import UTC, datetime

import pandas as pd

from features.calendar import DAY
from market.settlement.contract import problem
from pipelines.baselines.methods import method_named
from pipelines.baselines.portfolio import Portfolio
from pipelines.settle.published import to_publish
from pipelines.settle.results import total_rows
from pipelines.settle.settling import Outcome, settle_events
from storage.errors import BadInputError
from storage.runs import Run, say
from storage.workspace import Workspace


def settle(run: Run) -> None:
    """Settle the events whose readings are due, and save their totals as `settlements`.

    An event stays open to late and corrected data for `open_days`.
    """
    settings, portfolio = run.workspace.settings, Portfolio(run.workspace, run.marts)
    due = run.day - settings.reading_lag_days * DAY
    events = portfolio.all_events
    is_open = events["last_date"].between(due - settings.settlement.open_days * DAY, due)
    events = events[is_open]
    if events.empty or not run.marts.shards:
        run.report("settle", f"skipped: {'no event has ended' if events.empty else 'no readings'}")
        return
    problems = pd.Series(map(problem, events.itertuples()), events.index, object)
    problems = problems.where(events["status"] == "dispatched")
    outcome = settle_events(portfolio, events[problems.isna()], None, is_afresh=False)
    run.save("settlements", to_publish(portfolio, total_rows(outcome.versions)))
    line, notes = _summary(outcome)
    run.report("settle", line, [*problems.dropna(), *notes])


def settle_now(workspace: Workspace, method: str | None, event_id: str | None) -> Outcome:
    """Work out one event afresh, or all that have ended."""
    if method:
        method_named(workspace, method)
    portfolio = Portfolio.open(workspace)
    events = portfolio.all_events
    if events.empty:
        raise BadInputError("There are no events to settle. Load an `events` table first.")
    is_chosen = events["end"] <= datetime.now(UTC)
    if event_id is not None:
        event = portfolio.event(event_id)
        if not is_chosen[event.Index]:
            raise BadInputError(
                f"Event {event_id} has not ended. See its baseline with "
                f"`flexcast baseline --date {event.first_date}`."
            )
        is_chosen = events["event_id"] == event_id
    outcome = settle_events(portfolio, events[is_chosen], method, is_afresh=True)
    if event_id is not None and not outcome.versions:
        raise BadInputError(
            f"Event {event_id} is {event.status}; only a dispatched one is settled."
        )
    line, notes = _summary(outcome)
    simulated = ["The data is simulated."] if portfolio.marts.version.is_simulated else []
    say("settle", line, [*simulated, *notes])
    return outcome


def _summary(outcome: Outcome) -> tuple[str, list[str]]:
    rows = total_rows(outcome.versions)
    rows = rows[rows["level"] == "portfolio"]
    line = (
        f"events: {len(rows):,}, of which {len(outcome.changed):,} have a new version; "
        f"{rows['net_kwh'].sum():,.1f} kWh net, {rows['floored_kwh'].sum():,.1f} floored; "
        f"payments {rows['payment'].sum():,.2f}"
    )
    kinds = {
        "Provisional until missing readings arrive": rows["status"] == "provisional",
        "Some units have no baseline, and so deliver nothing": rows["units_without_baseline"] > 0,
        "No price_per_kwh, so payments are unknown": rows["payment"].isna(),
        "Nobody took part": (rows["units"] == 0) & (rows["status"] != "cancelled"),
        "Revised": rows["event_id"].isin([v.event_id for v in outcome.changed if v.number > 1]),
    }
    notes = [
        f"{kind}: {_some(rows['event_id'][is_so])}." for kind, is_so in kinds.items() if is_so.any()
    ]
    return line, [*notes, *outcome.notes[:3]]


def _some(names: pd.Series) -> str:
    more = f" and {len(names) - 3} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more
