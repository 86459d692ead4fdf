"""One customer's events and payments, gathered from the settlements and the books."""

from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from market.settlement.ledger import GOODWILL, change_causes
from pipelines.settle.payments.due import AmountsDue
from storage.books import PaymentRun
from storage.errors import BadInputError
from storage.settlements import SettlementStore, SettlementVersion
from storage.workspace import Workspace


@dataclass(frozen=True)
class PaymentChange:
    """A change in one payment, from one version of its settlement to the next."""

    at: datetime
    before: float  # NaN if it was held or unpriced
    after: float
    cause: str


@dataclass(frozen=True)
class StatementEvent:
    """One unit's part in one event."""

    version: SettlementVersion  # the latest that has the unit
    unit: pd.Series  # its settled row in that version
    is_removed: bool  # a later version lacks it
    changes: list[PaymentChange]


@dataclass(frozen=True)
class Statement:
    """One customer's events, payment lines and ledger entries."""

    customer_id: str
    unit_ids: list[str]
    workspace: Workspace
    is_simulated: bool
    events: list[StatementEvent]
    runs: list[PaymentRun]
    # The customer's own, of the closed runs and of the next.
    lines: pd.DataFrame
    entries: pd.DataFrame


def build_statement(due: AmountsDue, unit_id: str | None, customer_id: str | None) -> Statement:
    """Return the statement of a customer, or else of the unit's customer today.

    It covers all of the customer's units, and no other tenant's events.
    """
    roster, books = due.accounts.roster, due.reader.books
    if unit_id is not None:
        today = roster.calendar.day_of(datetime.now(UTC))
        (latest,) = roster.units_on(today).iloc[[roster.position(unit_id)]]["customer_id"]
        customer_id = customer_id or latest
    history, accounts = roster.history, due.accounts.ids_in_books(str(customer_id))
    numbers, is_theirs = [run.number for run in books.runs], ds.field("customer_id").isin(accounts)
    lines, entries = (
        pd.concat([books.rows(table, numbers, is_theirs), rows[rows["customer_id"].isin(accounts)]])
        for table, rows in (("lines", due.lines), ("entries", due.entries))
    )
    lines = lines.groupby("payment_run", as_index=False).sum(numeric_only=True)
    entries = entries[entries["event_id"].notna() | (entries["kind"] == GOODWILL)]
    is_paid_for = history["unit_id"].isin(entries["unit_id"])
    units = history[(history["customer_id"] == customer_id) | is_paid_for]
    if units.empty or unit_id not in (None, *units["unit_id"]):
        whose = f" of unit {unit_id!r}" if unit_id else ""
        raise BadInputError(f"There is no customer {customer_id!r}{whose}.")
    shards = set(units["shard"].dropna())
    events = [event for each in due.versions for event in _events(due, each, shards, is_theirs)]
    booked = set(entries["event_id"].dropna())
    homes = set(units["unit_id"][units["parent_unit_id"].isna()])
    return Statement(
        customer_id=str(customer_id),
        unit_ids=sorted(homes or {*units["unit_id"]}),
        workspace=due.workspace,
        is_simulated=roster.marts.version.is_simulated,
        events=[e for e in events if not e.is_removed or e.version.event_id in booked],
        runs=books.runs,
        lines=lines,
        entries=entries,
    )


def _events(
    due: AmountsDue, latest: SettlementVersion, shards: set[int], is_theirs: ds.Expression
) -> list[StatementEvent]:
    versions, rows = SettlementStore(due.workspace).history(latest), []
    for version in versions:
        parts = {shard: part for shard, part in version.parts.items() if shard in shards}
        theirs = version.model_copy(update={"parts": parts})
        rows.append(due.reader.units_with_terms(theirs, is_theirs).set_index("unit_id"))
    return [
        _event(versions, pd.concat(each.reindex([unit_id]) for each in rows))
        for unit_id in sorted({unit_id for each in rows for unit_id in each.index})
    ]


def _event(versions: list[SettlementVersion], rows: pd.DataFrame) -> StatementEvent:
    """Return a unit's event from its row in each version, which is null where it has none."""
    rows = rows.rename_axis("unit_id").reset_index()
    is_in = rows["status"].notna()
    amounts, causes = rows["payment"].where(is_in, 0), change_causes(rows, rows.shift())
    changes = []
    for at, version in enumerate(versions[1:], start=1):
        if not np.isclose(amounts[at], amounts[at - 1], rtol=0, equal_nan=True):
            cause = "the event was cancelled or moved" if version.reversal else causes[at]
            changes.append(PaymentChange(version.settled_at, amounts[at - 1], amounts[at], cause))
    last = int(np.flatnonzero(is_in)[-1])
    return StatementEvent(versions[last], rows.iloc[last], not is_in.iloc[-1], changes)
