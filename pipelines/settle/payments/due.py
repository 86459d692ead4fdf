"""What the books lack: the difference between the settlements and what has been booked."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from functools import cached_property

import pandas as pd
import pyarrow.dataset as ds

from features.membership import is_among
from market.settlement.holds import HELD
from market.settlement.ledger import (
    ACCOUNT,
    ADJUSTMENT,
    EVENT,
    GOODWILL,
    PAID_BEFORE,
    causes,
    differences,
    pence,
    run_lines,
)
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.results import SettlementReader
from storage.books import empty
from storage.erasures import is_pseudonym
from storage.raw import RawLake
from storage.settlements import SettlementStore, SettlementVersion
from storage.workspace import Workspace

UNMARKED = "no longer marked as paid"
HELD_COLUMNS = [
    *("event_id", "unit_id", "customer_id", "status", "reason", "amount", "earned", "paid"),
    *("baseline_kwh", "metered_kwh", "note"),
]


@dataclass(frozen=True)
class AmountsDue:
    """The next payment run, from the settlements as they stand.

    It has the events that ended by `through`, and whatever has changed in those booked before.
    """

    workspace: Workspace
    through: date

    @cached_property
    def reader(self) -> SettlementReader:
        return SettlementReader(self.workspace)

    @cached_property
    def versions(self) -> list[SettlementVersion]:
        booked, calendar = self.reader.books.versions, self.workspace.calendar
        return [
            version
            for version in SettlementStore(self.workspace).all_latest()
            if version.event_id in booked or version.last_day(calendar) <= self.through
        ]

    @cached_property
    def paid_loads(self) -> list[int]:
        return [load.id for load in self._raw.of("paid")]

    @cached_property
    def entries(self) -> pd.DataFrame:
        books = self.reader.books
        last = books.runs[-1] if books.runs else None
        is_as_marked = last is not None and last.paid_loads == self.paid_loads
        found = [
            self._entries_of(version)
            for version in self.versions
            if not is_as_marked or books.versions.get(version.event_id) != version.number
        ]
        gifts = books.goodwill[books.goodwill["number"] > (last.goodwill if last else 0)]
        gifts = gifts[~is_pseudonym(gifts["unit_id"])]
        gifts = gifts.assign(kind=GOODWILL, cause="goodwill: " + gifts["note"])
        blank = empty("entries")
        rows = pd.concat([blank, *found, gifts, self._debts_moved()], ignore_index=True)
        rows = rows[blank.columns]
        return rows.assign(payment_run=len(books.runs) + 1).astype({"version": "Int64"})

    @cached_property
    def lines(self) -> pd.DataFrame:
        number = len(self.reader.books.runs) + 1
        return run_lines(self.entries, self._debts).assign(payment_run=number)

    @cached_property
    def owners(self) -> pd.Series:
        """By unit, the customer who has had it since the books began, or else its own id."""
        booked = self.reader.books.versions
        start = min((v.start for v in self.versions if v.event_id in booked), default=None)
        day = self.workspace.calendar.day_of(start or datetime.now(UTC))
        return self.roster.units_on(day).set_index("unit_id")["customer_id"]

    def held(self, *, with_decided: bool = False) -> pd.DataFrame:
        """The payments in doubt. `amount` is what a release would add to what was `paid` before."""
        found, store = [pd.DataFrame(columns=HELD_COLUMNS)[:0]], SettlementStore(self.workspace)
        for version in self.versions:
            if not (version.total["held_units"] or (with_decided and version.decided)):
                continue
            units = self.reader.units(store, version, ds.field("reason").is_valid())
            units = units[~is_pseudonym(units["unit_id"])]
            units = units if with_decided else units[units["status"] == HELD]
            booked = self._booked(version)
            paid = pd.concat([booked, self._paid_before(version)]).groupby("unit_id")["pence"].sum()
            paid = units["unit_id"].map(paid).astype(float).fillna(0) / 100
            amount = (units["earned"] - paid).round(2)
            found.append(units.assign(event_id=version.event_id, paid=paid, amount=amount))
        return pd.concat(found[1:] or found, ignore_index=True)[HELD_COLUMNS]

    def owed_to(self, unit_ids: list[str]) -> float:
        """What these units have earned and not been paid, held payments included."""
        entries, held = (
            rows[rows["unit_id"].isin(unit_ids)] for rows in (self.entries, self.held())
        )
        return max(float(entries["pence"].sum() / 100 + held["amount"].sum()), 0)

    def _entries_of(self, version: SettlementVersion) -> pd.DataFrame:
        units, booked = self._settled(version), self._booked(version)
        is_known = units["payment"].notna()

        def without_waiting(rows: pd.DataFrame) -> pd.DataFrame:
            """While a payment is held or unpriced, nothing is paid and nothing is taken back."""
            waits = is_among(rows["unit_id"], units["unit_id"][~is_known])
            return rows[~waits & ~is_pseudonym(rows["unit_id"])]

        # What was paid to a unit before its owner was named was paid to that customer.
        unnamed = booked["unit_id"][booked["customer_id"] == booked["unit_id"]]
        if len(unnamed):
            named = self._customers(version, unnamed, units)
            booked.update(named[named == unnamed.map(self.owners)].rename("customer_id"))
        units = units.assign(customer_id=self._as_booked(units, booked))
        is_marked = booked["kind"] == PAID_BEFORE
        earned = units[is_known].assign(pence=pence(units["payment"][is_known]))
        own = without_waiting(differences(earned, booked[~is_marked])).reset_index(drop=True)
        if (number := self.reader.books.versions.get(version.event_id)) is None:
            notes = own["unit_id"].map(units.dropna(subset="note").set_index("unit_id")["note"])
            own = own.assign(kind=EVENT, cause="released: " + notes.astype("str"))
        elif not version.stands:
            own = own.assign(kind=ADJUSTMENT, cause=f"the event was {version.total['status']}")
        else:
            last = self._settled(SettlementStore(self.workspace).version(version.event_id, number))
            now, then = (
                rows.set_index("unit_id").reindex(own["unit_id"]).reset_index()
                for rows in (units, last)
            )
            own = own.assign(kind=ADJUSTMENT, cause=causes(now, then))

        marked = self._paid_before(version)
        marked = marked.assign(
            customer_id=self._customers(version, marked["unit_id"], units), pence=-marked["pence"]
        )
        marked = without_waiting(differences(marked, booked[is_marked]))
        marked = marked.assign(kind=PAID_BEFORE, cause="paid outside the books")
        marked["cause"] = marked["cause"].mask(marked["pence"] > 0, UNMARKED)
        return pd.concat([own, marked]).assign(event_id=version.event_id, version=version.number)

    def _as_booked(self, units: pd.DataFrame, booked: pd.DataFrame) -> pd.Series:
        """Each unit's customer. One who was paid stays so, if the unit now names nobody at all."""
        named = booked[booked["customer_id"] != booked["unit_id"]].drop_duplicates(
            "unit_id", keep="last"
        )
        unnamed = units["unit_id"][units["customer_id"] == units["unit_id"]]
        if named.empty or unnamed.empty:
            return units["customer_id"]
        today = self.roster.units.set_index("unit_id")["customer_id"]
        unnamed = unnamed[unnamed.map(today).fillna(unnamed) == unnamed]
        found = unnamed.map(named.set_index("unit_id")["customer_id"]).astype("str")
        return found.reindex(units.index).fillna(units["customer_id"])

    @cached_property
    def _debts(self) -> pd.DataFrame:
        """The last run's lines that carry an overpayment."""
        books = self.reader.books
        return books.rows("lines", [run.number for run in books.runs[-1:]], ds.field("carried") < 0)

    def _debts_moved(self) -> pd.DataFrame:
        """Entries that pass a unit's debt to its customer, once that customer has been named."""
        debts = self._debts[self._debts["customer_id"] == self._debts["unit_id"]]
        if debts.empty:
            return empty("entries")
        owner = debts["unit_id"].map(self.owners).fillna(debts["unit_id"])
        debts = debts[owner != debts["unit_id"]].assign(kind=ADJUSTMENT)
        taken = debts.assign(customer_id=owner[debts.index], pence=debts["carried"])
        rows = pd.concat([debts.assign(pence=-debts["carried"]), taken])
        return rows.assign(cause="an overpayment was moved to the named customer")

    def _settled(self, version: SettlementVersion) -> pd.DataFrame:
        return with_terms(self.reader.units(SettlementStore(self.workspace), version), version)

    def _booked(self, version: SettlementVersion) -> pd.DataFrame:
        books = self.reader.books
        numbers = [run.number for run in books.runs if version.event_id in run.events]
        return books.rows("entries", numbers, ds.field("event_id") == version.event_id)

    def _paid_before(self, version: SettlementVersion) -> pd.DataFrame:
        rows = self.paid[self.paid["event_id"] == version.event_id]
        return rows[["unit_id"]].assign(pence=pence(rows["amount"]))

    def _customers(
        self, version: SettlementVersion, unit_ids: pd.Series, units: pd.DataFrame
    ) -> pd.Series:
        """Whose each unit was at the event, even one that its settlement no longer has."""
        found = unit_ids.map(units.set_index("unit_id")["customer_id"]).astype("str")
        if found.isna().any():
            day = self.workspace.calendar.day_of(version.start)
            then = self.roster.units_on(day)[ACCOUNT].set_index("unit_id")["customer_id"]
            found = found.fillna(unit_ids.map(then)).fillna(unit_ids)
        return found

    @cached_property
    def roster(self) -> Roster:
        return Roster.open(self.workspace)

    @cached_property
    def _raw(self) -> RawLake:
        return RawLake(self.workspace)

    @cached_property
    def paid(self) -> pd.DataFrame:
        """What was paid outside the books."""
        return self._raw.latest("paid")


def with_terms(units: pd.DataFrame, version: SettlementVersion) -> pd.DataFrame:
    """Settled units beside what `causes` compares of their event."""
    price = float("nan") if version.price_per_kwh is None else version.price_per_kwh
    span = f"{version.start:%FT%R} {version.end:%FT%R} {version.direction}"
    return units.assign(method=version.method, span=span, price_per_kwh=price)
