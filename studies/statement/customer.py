"""What is due to one customer, worked out without reading other people's rows."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache, cached_property

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from features.membership import is_among
from pipelines.settle.baselines.roster import NO_METER
from pipelines.settle.payments.due import AmountsDue
from storage.settlements import SettlementVersion


@dataclass(frozen=True)
class CustomerDue(AmountsDue):
    """The next payment run for the units of one customer, who is named or else is a unit's today.

    No unit's entries depend on another's, so the customer's sums are those of the whole run.
    """

    unit_id: str | None
    named_id: str | None

    @cached_property
    def customer_id(self) -> str:
        if self.unit_id is None:
            return str(self.named_id)
        roster = self.accounts.roster
        units = roster.units_on(roster.calendar.day_of(datetime.now(UTC)))
        latest = units["customer_id"][roster.position(self.unit_id)]
        return self.named_id or str(latest)

    @cached_property
    def ids(self) -> list[str]:
        """Return the ids under which the books have the customer."""
        return self.accounts.ids_in_books(self.customer_id)

    @cached_property
    def paid(self) -> pd.DataFrame:
        rows = self.raw.rows("paid")
        return self.raw.current_rows("paid", rows[is_among(rows["unit_id"], self._unit_ids)])

    def units(self, version: SettlementVersion) -> pd.DataFrame:
        if (key := (version.event_id, version.number)) not in self._read:
            parts = {shard: part for shard, part in version.parts.items() if shard in self._shards}
            theirs = version.model_copy(update={"parts": parts})
            self._read[key] = self.reader.units_with_terms(theirs, self._bears_on_them)
        return self._read[key]

    def all_rows(self, table: str, due: pd.DataFrame) -> pd.DataFrame:
        """Return the customer's `lines` or `entries` in the closed runs, and among those `due`."""
        return pd.concat([self._closed(table), due[due["customer_id"].isin(self.ids)]])

    def _rows(self, table: str, numbers: list[int], where: ds.Expression) -> pd.DataFrame:
        return super()._rows(table, numbers, where & self._bears_on_them)

    @cached_property
    def _closed(self) -> Callable[[str], pd.DataFrame]:
        books, is_theirs = self.reader.books, ds.field("customer_id").isin(self.ids)
        return cache(lambda table: books.rows(table, [r.number for r in books.runs], is_theirs))

    @cached_property
    def _unit_ids(self) -> pd.Series:
        """Return every unit that has been the customer's, or for which they have been paid."""
        history = self.accounts.roster.history
        theirs = history["unit_id"][history["customer_id"] == self.customer_id]
        units: pd.Series = pd.concat([theirs, self._closed("entries")["unit_id"]])
        return units.drop_duplicates()

    @cached_property
    def _shards(self) -> set[int]:
        units = self.accounts.roster.units
        return {NO_METER, *units["shard"][is_among(units["unit_id"], self._unit_ids)].dropna()}

    @cached_property
    def _bears_on_them(self) -> ds.Expression:
        is_their_unit = ds.field("unit_id").isin(pa.array([*self._unit_ids], pa.string()))
        return is_their_unit | ds.field("customer_id").isin(self.ids)

    @cached_property
    def _read(self) -> dict[tuple[str, int], pd.DataFrame]:
        return {}
