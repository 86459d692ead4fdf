"""One customer's events and payments, gathered from the settlements and the books."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.calendar import Calendar
from market.settlement.ledger import GOODWILL, causes
from pipelines.settle.payments.due import AmountsDue, with_terms
from storage.books import PaymentRun
from storage.errors import BadInputError
from storage.settlements import SettlementStore, SettlementVersion


@dataclass(frozen=True)
class PaymentChange:
    at: datetime
    before: float  # NaN if it was held or unpriced
    after: float
    cause: str


@dataclass(frozen=True)
class StatementEvent:
    """One unit's part in one event."""

    version: SettlementVersion  # the latest that has the unit
    unit: Any  # its settled row in that version
    is_removed: bool  # a later version lacks it
    changes: list[PaymentChange]


@dataclass(frozen=True)
class Statement:
    customer_id: str
    unit_ids: list[str]
    calendar: Calendar
    is_simulated: bool
    parts: list[StatementEvent]
    runs: list[PaymentRun]
    # The customer's own, of the closed runs and of the next.
    lines: pd.DataFrame
    entries: pd.DataFrame


def statement_of(due: AmountsDue, unit_id: str | None, customer_id: str | None) -> Statement:
    """It covers all of the customer's units, and no other tenant's events."""
    roster, books = due.roster, due.reader.books
    if unit_id is not None:
        today = roster.calendar.day_of(datetime.now(UTC))
        (latest,) = roster.units_on(today).iloc[[roster.position(unit_id)]]["customer_id"]
        customer_id = customer_id or latest
    # Before its customer was named, a unit was paid under its own id.
    history = pd.concat([roster.units, roster.earlier])
    own = due.owners.index[due.owners == customer_id]
    named = history["customer_id"][history["customer_id"] != history["unit_id"]]
    accounts = [customer_id, *own[~own.isin(named)]]
    numbers, is_theirs = [run.number for run in books.runs], ds.field("customer_id").isin(accounts)
    lines, entries = (
        pd.concat([books.rows(table, numbers, is_theirs), rows[rows["customer_id"].isin(accounts)]])
        for table, rows in (("lines", due.lines), ("entries", due.entries))
    )
    lines = lines.groupby("payment_run", as_index=False).sum(numeric_only=True)
    entries = entries[entries["event_id"].notna() | (entries["kind"] == GOODWILL)]
    units = history[
        (history["customer_id"] == customer_id) | history["unit_id"].isin(entries["unit_id"])
    ]
    if units.empty or unit_id not in (None, *units["unit_id"]):
        whose = f" of unit {unit_id!r}" if unit_id else ""
        raise BadInputError(f"There is no customer {customer_id!r}{whose}.")
    shards = set(units["shard"].dropna())
    parts = [part for each in due.versions for part in _parts(due, each, shards, is_theirs)]
    booked = set(entries["event_id"].dropna())
    return Statement(
        customer_id=str(customer_id),
        unit_ids=sorted(
            set(units["unit_id"][units["parent_unit_id"].isna()]) or {*units["unit_id"]}
        ),
        calendar=roster.calendar,
        is_simulated=roster.marts.version.is_simulated,
        parts=[p for p in parts if not p.is_removed or p.version.event_id in booked],
        runs=books.runs,
        lines=lines,
        entries=entries,
    )


def _parts(
    due: AmountsDue, latest: SettlementVersion, shards: set[int], is_theirs: ds.Expression
) -> list[StatementEvent]:
    store = SettlementStore(due.workspace)
    versions = [store.version(latest.event_id, number + 1) for number in range(latest.number)]
    rows = []
    for version in versions:
        parts = {shard: part for shard, part in version.parts.items() if shard in shards}
        units = due.reader.units(store, version.model_copy(update={"parts": parts}), is_theirs)
        rows.append(with_terms(units, version))
    return [
        _part(versions, pd.concat(each.set_index("unit_id").reindex([unit_id]) for each in rows))
        for unit_id in sorted({unit_id for each in rows for unit_id in each["unit_id"]})
    ]


def _part(versions: list[SettlementVersion], rows: pd.DataFrame) -> StatementEvent:
    """`rows` has the unit's row in each version, blank where it has none."""
    rows = rows.rename_axis("unit_id").reset_index()
    is_in = rows["status"].notna()
    amounts, why = rows["payment"].where(is_in, 0), causes(rows, rows.shift())
    changes = [
        PaymentChange(
            version.settled_at,
            amounts[at - 1],
            amounts[at],
            why[at] if version.stands else "the event was cancelled or moved",
        )
        for at, version in enumerate(versions)
        if at and not np.isclose(amounts[at], amounts[at - 1], rtol=0, equal_nan=True)
    ]
    last = rows.index[is_in][-1]
    return StatementEvent(
        versions[last], next(rows[last:].itertuples()), not is_in.iloc[-1], changes
    )
