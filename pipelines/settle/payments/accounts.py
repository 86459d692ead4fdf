"""Whose account a payment belongs in, when a unit has no named customer.

Such a unit is its own customer: its `customer_id` is its `unit_id`. Giving it a name later, or
losing the name, must neither pay anyone again nor leave a debt behind.
"""

from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd

from market.settlement.ledger import ADJUSTMENT
from pipelines.settle.baselines.roster import Roster
from storage.workspace import Workspace


@dataclass(frozen=True)
class CustomerAccounts:
    """The customers of units. The marts are read only if a unit needs looking up."""

    workspace: Workspace
    first_day: date  # of the first event in the books

    @cached_property
    def roster(self) -> Roster:
        return Roster.open(self.workspace)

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
        return [customer_id, *units[~units.isin(history["customer_id"][~_is_unnamed(history)])]]


def _is_unnamed(rows: pd.DataFrame) -> pd.Series:
    return rows["customer_id"] == rows["unit_id"]


def _reassign(rows: pd.DataFrame, customers: pd.Series) -> pd.DataFrame:
    customers = customers.astype("str").reindex(rows.index)
    return rows.assign(customer_id=customers.fillna(rows["customer_id"]))
