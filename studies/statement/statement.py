"""One customer's events and payments, gathered from the settlements and the books."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from features.membership import is_among
from market.settlement.holds import HELD
from market.settlement.ledger import GOODWILL, change_causes
from pipelines.settle.baselines.roster import Roster
from storage.books import PaymentRun
from storage.errors import BadInputError
from storage.settlements import SettlementStore, SettlementVersion
from storage.workspace import Workspace
from studies.statement.customer import CustomerDue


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

    @property
    def is_held(self) -> bool:
        return self.unit.status == HELD and not self.is_removed


@dataclass(frozen=True)
class Statement:
    """One customer's events, payment lines and ledger entries."""

    due: CustomerDue
    unit_ids: list[str]
    other_tenants: list[str]  # of those units, at other times
    events: list[StatementEvent]
    # The customer's own, of the closed runs and of the next.
    lines: pd.DataFrame
    entries: pd.DataFrame

    @property
    def workspace(self) -> Workspace:
        return self.due.workspace

    @property
    def runs(self) -> list[PaymentRun]:
        return self.due.reader.books.runs


def build_statement(
    workspace: Workspace, unit_id: str | None, customer_id: str | None, roster: Roster | None = None
) -> Statement:
    """Return the statement of a customer, or else of the unit's customer today, as last settled.

    It covers all of the customer's units, and no other tenant's events.
    """
    due = CustomerDue(workspace, date.max, unit_id, customer_id, open_roster=roster)
    history, entries = due.accounts.roster.history, due.all_rows("entries", due.entries)
    entries = entries[entries["event_id"].notna() | (entries["kind"] == GOODWILL)]
    is_paid_for = is_among(history["unit_id"], entries["unit_id"])
    units = history[(history["customer_id"] == due.customer_id) | is_paid_for]
    if units.empty or unit_id not in (None, *units["unit_id"]):
        whose = f" of unit {unit_id!r}" if unit_id else ""
        raise BadInputError(f"There is no customer {due.customer_id!r}{whose}.")
    lines = due.all_rows("lines", due.lines)
    events = [event for latest in due.versions for event in _events(due, latest)]
    booked = set(entries["event_id"].dropna())
    homes = set(units["unit_id"][units["parent_unit_id"].isna()])
    tenants = history["customer_id"][is_among(history["unit_id"], units["unit_id"])]
    return Statement(
        due=due,
        unit_ids=sorted(homes or {*units["unit_id"]}),
        other_tenants=sorted({*tenants} - {*due.ids}),
        events=[e for e in events if not e.is_removed or e.version.event_id in booked],
        lines=lines.groupby("payment_run", as_index=False).sum(numeric_only=True),
        entries=entries,
    )


def _events(due: CustomerDue, latest: SettlementVersion) -> list[StatementEvent]:
    versions = SettlementStore(due.workspace).history(latest)
    rows = [units[units["customer_id"].isin(due.ids)] for units in map(due.units, versions)]
    return [
        _event(versions, [each[each["unit_id"] == unit_id] for each in rows])
        for unit_id in sorted({unit_id for each in rows for unit_id in each["unit_id"]})
    ]


def _event(versions: list[SettlementVersion], rows: list[pd.DataFrame]) -> StatementEvent:
    """Return a unit's event from its rows in each version, of which there is one or none."""
    amounts, changes = [each["payment"].sum(skipna=False) for each in rows], []
    for at, version in enumerate(versions[1:], start=1):
        if not np.isclose(amounts[at], amounts[at - 1], rtol=0, equal_nan=True):
            now, then = (rows[n].reset_index(drop=True).reindex([0]) for n in (at, at - 1))
            (cause,) = change_causes(now, then)
            cause = "the event was cancelled or moved" if version.reversal else cause
            changes.append(PaymentChange(version.settled_at, amounts[at - 1], amounts[at], cause))
    last = max(at for at, each in enumerate(rows) if len(each))
    return StatementEvent(versions[last], rows[last].iloc[0], rows[-1].empty, changes)
