"""What new loads and unloads have made stale, in batches that each fit in memory."""

from collections import Counter
from dataclasses import dataclass
from datetime import date
from functools import cached_property

import pandas as pd
import pyarrow as pa

from features.calendar import CLOCK_SLOTS, DAY, Calendar, days_between
from pipelines.transform.exports import ExportMeters
from storage.marts import Marts, PartitionKey
from storage.raw import Load, LoadPart, RawLake, parts_of
from storage.units import unit_history

EPOCH = date(1970, 1, 1)
ROWS_PER_BATCH = 30_000_000
ROWS_PER_EXPORTING_DAY = 2 * CLOCK_SLOTS  # import and export


@dataclass(frozen=True)
class BuildPlan:
    """The partitions that one build must make again, and what it needs to make them."""

    raw: RawLake
    built: Marts | None  # what to build on; None to start from nothing
    calendar: Calendar
    range_days: int

    @property
    def _last_built_load(self) -> int:
        return self.built.version.last_load if self.built else 0

    @cached_property
    def taken_back(self) -> list[Load]:
        """The loads that the last build holds, and that have been unloaded since."""
        last, records = self._last_built_load, self.raw.unloaded
        unloaded = (load for load in self.raw.loads if load.id in records)
        return [load for load in unloaded if load.id <= last < records[load.id].id]

    def changed(self, table: str) -> list[Load]:
        """Return a table's loads whose rows have come or gone since the last build."""
        new = [load for load in self.raw.loads_of(table) if load.id > self._last_built_load]
        return new + [load for load in self.taken_back if load.table == table]

    @cached_property
    def units(self) -> pa.Table:
        return unit_history(self.raw, keep=True)

    @cached_property
    def exports(self) -> ExportMeters:
        changed = self.changed("readings")
        return ExportMeters(self.raw, self.built, self.calendar, self.units, changed)

    def range_start(self, day: date) -> date:
        """Return the first day of the date range that holds `day`."""
        return day - (day - EPOCH).days % self.range_days * DAY

    def days_of(self, part: LoadPart) -> list[date]:
        """Return the local days that a raw file spans."""
        if part.first is None or part.last is None:
            return []
        return days_between(self.calendar.day_of(part.first), self.calendar.day_of(part.last))

    def touched_by(self, part: LoadPart) -> set[PartitionKey]:
        """Return the partitions that a raw file's rows may fall in."""
        return {(part.shard, self.range_start(day)) for day in self.days_of(part)}

    @cached_property
    def stale_cycles(self) -> set[PartitionKey]:
        """The stale partitions of device cycles."""
        return {key for _, part in parts_of(self.changed("runs")) for key in self.touched_by(part)}

    @cached_property
    def batches(self) -> list[set[PartitionKey]]:
        """The stale partitions of readings. There is always one batch, though it may be empty."""
        new_rows: Counter[PartitionKey] = Counter()
        for _, part in parts_of(self.changed("readings")):
            touched = self.touched_by(part)
            new_rows.update(dict.fromkeys(touched, part.rows // len(touched)))
        new_rows.update(self._rows_stale_by_export())
        batches: list[set[PartitionKey]] = [set()]
        rows = 0
        for key in sorted(new_rows):
            if batches[-1] and rows + new_rows[key] > ROWS_PER_BATCH:
                batches.append(set())
                rows = 0
            batches[-1].add(key)
            rows += new_rows[key]
        return batches

    @cached_property
    def stale_readings(self) -> set[PartitionKey]:
        """The partitions of all the batches."""
        return set().union(*self.batches)

    def _rows_stale_by_export(self) -> Counter[PartitionKey]:
        """Return about how many rows of each partition a change of export has made stale."""
        rows: Counter[PartitionKey] = Counter()
        if (stale := self.exports.stale).empty:
            return rows
        held = {
            key for _, p in parts_of(self.raw.loads_of("readings")) for key in self.touched_by(p)
        }
        for shard, start in held:
            own = stale[stale["shard"] == shard]
            first, last = ((own[end] - pd.Timestamp(start)).dt.days for end in ("first", "last"))
            days = last.clip(upper=self.range_days - 1) - first.clip(lower=0) + 1
            rows[shard, start] = ROWS_PER_EXPORTING_DAY * days.clip(lower=0).sum()
        return +rows
