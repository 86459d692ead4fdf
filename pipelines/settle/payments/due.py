"""What is due: the difference between the settlements and what has been booked."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property

import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Bools
from features.membership import is_among
from market.settlement.holds import HELD, RELEASED, is_in_conflict
from market.settlement.ledger import (
    ADJUSTMENT,
    EVENT,
    GOODWILL,
    PAID_BEFORE,
    balancing_entries,
    change_causes,
    payment_lines,
    whole_pence,
)
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.results import SettlementReader
from storage.books import empty_table
from storage.erasures import count_erasures, is_pseudonym
from storage.fingerprints import fingerprint
from storage.raw import RawLake
from storage.settlements import SettlementStore, SettlementVersion
from storage.workspace import Workspace

HELD_COLUMNS = [
    *("event_id", "unit_id", "customer_id", "status", "reason", "amount", "earned", "paid"),
    *("baseline_kwh", "metered_kwh", "note"),
]


@dataclass(frozen=True)
class AmountsDue:
    """The next payment run, from the latest settlements.

    It has the events that ended by `through`, and whatever has changed in those booked before.
    """

    workspace: Workspace
    through: date
    open_roster: Roster | None = field(default=None, kw_only=True)  # to spare reading it again

    @cached_property
    def reader(self) -> SettlementReader:
        return SettlementReader(self.workspace)

    @cached_property
    def versions(self) -> list[SettlementVersion]:
        """Return the settlement of each event that the run accounts for.

        That is the latest, but an overpriced event stays as the books have it, or out of them.
        """
        store, booked = SettlementStore(self.workspace), self.reader.books.versions
        return [
            store.version(v.event_id, booked[v.event_id]) if v.event_id in self.overpriced else v
            for v in self._latest
            if v.event_id in booked or v.event_id not in self.overpriced
        ]

    @cached_property
    def overpriced(self) -> list[str]:
        """Return the events whose price is so high that it is likely to be per MWh."""
        limit = self.workspace.settings.max_revenue_per_kwh
        paying = (version for version in self._latest if not version.reversal)
        return [version.event_id for version in paying if (version.price_per_kwh or 0) > limit]

    @cached_property
    def accounts(self) -> "CustomerAccounts":
        starts = [v.start for v in self.versions if v.event_id in self.reader.books.versions]
        first_day = self.workspace.calendar.day_of(min(starts, default=datetime.now(UTC)))
        return CustomerAccounts(self.workspace, first_day, self.open_roster)

    @cached_property
    def raw(self) -> RawLake:
        return RawLake(self.workspace)

    @cached_property
    def paid(self) -> pd.DataFrame:
        """Return the `paid` table: what was paid outside the books."""
        return self.raw.latest("paid")

    @cached_property
    def paid_loads(self) -> list[int]:
        return [load.id for load in self.raw.loads_of("paid")]

    @cached_property
    def entries(self) -> pd.DataFrame:
        """Return the run's ledger entries: events, adjustments, goodwill and moved debts."""
        books = self.reader.books
        last = books.runs[-1] if books.runs else None
        is_paid_unchanged = last is not None and last.paid_loads == self.paid_loads
        by_event = [
            self._event_entries(version)
            for version in self.versions
            if not is_paid_unchanged or books.versions.get(version.event_id) != version.number
        ]
        goodwill = books.goodwill[books.goodwill["number"] > (last.goodwill if last else 0)]
        goodwill = goodwill[~is_pseudonym(goodwill["unit_id"])]
        goodwill = goodwill.assign(kind=GOODWILL, cause="goodwill: " + goodwill["note"])
        blank, transfers = empty_table("entries"), self.accounts.debt_transfers(self._debts)
        rows = pd.concat([blank, *by_event, goodwill, *transfers], ignore_index=True)[blank.columns]
        return rows.assign(payment_run=len(books.runs) + 1).astype({"version": "Int64"})

    @cached_property
    def lines(self) -> pd.DataFrame:
        """Return the run's line for each customer, in pence."""
        number = len(self.reader.books.runs) + 1
        return payment_lines(self.entries, self._debts).assign(payment_run=number)

    def held(self, *, with_decided: bool = False) -> pd.DataFrame:
        """Return the held payments. `amount` is what a release would add to what was `paid`."""
        by_event = []
        for version in self.versions:
            if not (version.total["held_units"] or (with_decided and version.decided)):
                continue
            units = self.reader.units(version, ds.field("reason").is_valid())
            units = units[~is_pseudonym(units["unit_id"])]
            units = units if with_decided else units[units["status"] == HELD]
            booked = pd.concat([self._booked(version), self._paid_before(version)])
            pence = units["unit_id"].map(booked.groupby("unit_id")["pence"].sum())
            paid = pence.astype(float).fillna(0) / 100
            amount = (units["earned"] - paid).round(2)
            by_event.append(units.assign(event_id=version.event_id, paid=paid, amount=amount))
        blank = pd.DataFrame(columns=HELD_COLUMNS)
        return pd.concat(by_event or [blank], ignore_index=True)[HELD_COLUMNS]

    def owed_to(self, unit_ids: list[str]) -> float:
        """Return what these units have earned and not been paid, held payments included."""
        due, held = (rows[rows["unit_id"].isin(unit_ids)] for rows in (self.entries, self.held()))
        return max(float(due["pence"].sum() / 100 + held["amount"].sum()), 0)

    def fingerprint(self) -> str:
        """Return a digest of everything that the run is worked out from."""
        books, marts = self.reader.books, self.accounts.roster.marts
        return fingerprint(
            [
                [(version.event_id, version.number) for version in self._latest],
                [len(books.folders(kind)) for kind in ("runs", "goodwill")],
                [self.overpriced, self.paid_loads, marts.version.data_version],
                count_erasures(self.workspace),
            ]
        )

    def units(self, version: SettlementVersion) -> pd.DataFrame:
        """Return the settled units whose entries are worked out, with their event's terms."""
        return self.reader.units_with_terms(version)

    @cached_property
    def _latest(self) -> list[SettlementVersion]:
        booked, calendar = self.reader.books.versions, self.workspace.calendar
        latest = SettlementStore(self.workspace).all_latest()
        return [v for v in latest if v.event_id in booked or v.last_day(calendar) <= self.through]

    def _rows(self, table: str, numbers: list[int], where: ds.Expression) -> pd.DataFrame:
        return self.reader.books.rows(table, numbers, where)

    def _event_entries(self, version: SettlementVersion) -> pd.DataFrame:
        """Return the entries that bring an event's accounts to its settlement, less `paid`."""
        day = self.workspace.calendar.day_of(version.start)
        units, booked = self.accounts.match(day, self.units(version), self._booked(version))
        # Time that has gone to another event is paid there, even while this one is held.
        if (has_lost := (units["status"] == HELD) & units["shared_kwh"].notna()).any():
            own_pence = booked[booked["kind"] != PAID_BEFORE].groupby("unit_id")["pence"].sum()
            so_far = units["unit_id"].map(own_pence).astype(float) / 100
            is_undecided = is_in_conflict(units) & ~self._is_conflict_released(version, units)
            is_overpaid = has_lost & ~is_undecided & (so_far > units["earned"])
            units = units.assign(payment=units["payment"].mask(is_overpaid, units["earned"]))
        is_known, is_paid_before = units["payment"].notna(), booked["kind"] == PAID_BEFORE

        def balance(wanted: pd.DataFrame, booked: pd.DataFrame) -> pd.DataFrame:
            # While a payment is held or unpriced, nothing is paid and nothing is taken back.
            rows = balancing_entries(wanted, booked)
            waits = is_among(rows["unit_id"], units["unit_id"][~is_known])
            return rows[~waits & ~is_pseudonym(rows["unit_id"])].reset_index(drop=True)

        earned = units[is_known].assign(pence=whole_pence(units["payment"][is_known]))
        own = balance(earned, booked[~is_paid_before])
        if (number := self.reader.books.versions.get(version.event_id)) is None:
            notes = own["unit_id"].map(units.dropna(subset="note").set_index("unit_id")["note"])
            own = own.assign(kind=EVENT, cause="released: " + notes.astype("str"))
        elif version.reversal:
            own = own.assign(kind=ADJUSTMENT, cause=version.reversal)
        else:
            last = SettlementStore(self.workspace).version(version.event_id, number)
            now, then = (
                rows.set_index("unit_id").reindex(own["unit_id"]).reset_index()
                for rows in (units, self.units(last))
            )
            own = own.assign(kind=ADJUSTMENT, cause=change_causes(now, then))

        own = own.assign(event_id=version.event_id, version=version.number)
        if self.paid.empty and not is_paid_before.any():
            return own
        paid = self._paid_before(version)
        customers = self.accounts.customers_on(day, paid["unit_id"], units)
        paid = paid.assign(customer_id=customers, pence=-paid["pence"])
        paid = balance(paid, booked[is_paid_before])
        paid = paid.assign(kind=PAID_BEFORE, cause="paid outside the books")
        paid["cause"] = paid["cause"].mask(paid["pence"] > 0, "no longer marked as paid")
        return pd.concat([own, paid.assign(event_id=version.event_id, version=version.number)])

    def _is_conflict_released(self, version: SettlementVersion, units: pd.DataFrame) -> Bools:
        """Return which units were released from a conflict, whatever else holds them now."""
        made = self.reader.books.decisions
        made = made[(made["event_id"] == version.event_id) & is_in_conflict(made)]
        last = made.drop_duplicates("unit_id", keep="last")
        return is_among(units["unit_id"], last["unit_id"][last["decision"] == RELEASED])

    @cached_property
    def _debts(self) -> pd.DataFrame:
        """Return the last run's lines that carry an overpayment."""
        numbers = [run.number for run in self.reader.books.runs[-1:]]
        return self._rows("lines", numbers, ds.field("carried") < 0)

    def _booked(self, version: SettlementVersion) -> pd.DataFrame:
        numbers = [run.number for run in self.reader.books.runs if version.event_id in run.events]
        return self._rows("entries", numbers, ds.field("event_id") == version.event_id)

    def _paid_before(self, version: SettlementVersion) -> pd.DataFrame:
        rows = self.paid[self.paid["event_id"] == version.event_id]
        return rows[["unit_id"]].assign(pence=whole_pence(rows["amount"]))


@dataclass(frozen=True)
class CustomerAccounts:
    """Whose account a payment belongs in. The marts are read only if a unit needs looking up.

    A unit with no named customer is its own: its `customer_id` is its `unit_id`. Giving it a name
    later, or losing the name, must neither pay anyone again nor leave a debt behind.
    """

    workspace: Workspace
    first_day: date  # of the first event in the books
    open_roster: Roster | None

    @cached_property
    def roster(self) -> Roster:
        return self.open_roster or Roster.open(self.workspace)

    @cached_property
    def first_customers(self) -> pd.Series:
        """Return, by unit, its customer on `first_day`, who owns what is under the unit's id."""
        return self.roster.units_on(self.first_day).set_index("unit_id")["customer_id"]

    def customers_on(self, day: date, unit_ids: pd.Series, settled: pd.DataFrame) -> pd.Series:
        """Return each unit's customer in an event of `day`, even if it is no longer `settled`."""
        customers = unit_ids.map(settled.set_index("unit_id")["customer_id"]).astype("str")
        if customers.isna().any():
            then = self.roster.units_on(day).set_index("unit_id")["customer_id"]
            customers = customers.fillna(unit_ids.map(then)).fillna(unit_ids)
        return customers

    def match(
        self, day: date, settled: pd.DataFrame, booked: pd.DataFrame
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return an event's settled units and booked entries, with their accounts matched."""
        # What was booked before the first customer was named was paid to that customer.
        if len(unnamed := booked["unit_id"][_is_unnamed(booked)]):
            customers = self.customers_on(day, unnamed, settled)
            booked = _reassign(booked, customers[customers == unnamed.map(self.first_customers)])
        # A customer who was paid keeps the payment if the unit now names nobody at all.
        named = booked[~_is_unnamed(booked)].drop_duplicates("unit_id", keep="last")
        if len(named) and len(unnamed := settled["unit_id"][_is_unnamed(settled)]):
            latest = self.roster.units.set_index("unit_id")["customer_id"]
            unnamed = unnamed[unnamed.map(latest).fillna(unnamed) == unnamed]
            settled = _reassign(settled, unnamed.map(named.set_index("unit_id")["customer_id"]))
        return settled, booked

    def debt_transfers(self, debts: pd.DataFrame) -> list[pd.DataFrame]:
        """Return the entries that move debts under a unit's id to its first customer."""
        if (debts := debts[_is_unnamed(debts)]).empty:
            return []
        customers = debts["unit_id"].map(self.first_customers).fillna(debts["unit_id"])
        debts = debts[customers != debts["unit_id"]].assign(
            kind=ADJUSTMENT, cause="an overpayment was moved to the named customer"
        )
        moved = debts.assign(customer_id=customers[debts.index], pence=debts["carried"])
        return [debts.assign(pence=-debts["carried"]), moved]

    def ids_in_books(self, customer_id: str) -> list[str]:
        """Return the customer's id, and those of the units that were paid before it was named."""
        history = self.roster.history
        units = self.first_customers.index[self.first_customers == customer_id]
        named = history["customer_id"][~_is_unnamed(history)]
        return [customer_id, *units[~is_among(units, named)]]


def _is_unnamed(rows: pd.DataFrame) -> pd.Series:
    return rows["customer_id"] == rows["unit_id"]


def _reassign(rows: pd.DataFrame, customers: pd.Series) -> pd.DataFrame:
    customers = customers.astype("str").reindex(rows.index)
    return rows.assign(customer_id=customers.fillna(rows["customer_id"]))
