"""What new loads have made stale, in batches that each fit in memory."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

from features.calendar import Calendar, days_between
from storage.marts import Marts, PartitionKey
from storage.raw import Load, Part, RawLake

EPOCH = date(1970, 1, 1)
ROWS_TO_A_BATCH = 15_000_000


@dataclass(frozen=True)
class Plan:
    raw: RawLake
    built: Marts | None  # what to build on; None to start from nothing
    calendar: Calendar
    range_days: int

    def is_new(self, load: Load) -> bool:
        return self.built is None or load.id > self.built.version.last_load

    def range_start(self, day: date) -> date:
        return day - timedelta(days=(day - EPOCH).days % self.range_days)

    def days_of(self, part: Part) -> list[date]:
        if part.first is None or part.last is None:
            return []
        return days_between(self.calendar.day_of(part.first), self.calendar.day_of(part.last))

    def touched_by(self, part: Part) -> set[PartitionKey]:
        return {(part.shard, self.range_start(day)) for day in self.days_of(part)}

    @cached_property
    def stale_runs(self) -> set[PartitionKey]:
        return {key for part in self._new_parts("runs") for key in self.touched_by(part)}

    @cached_property
    def batches(self) -> list[set[PartitionKey]]:
        """The stale partitions of readings. There is always one batch, though it may be empty."""
        new_rows: Counter[PartitionKey] = Counter()
        for part in self._new_parts("readings"):
            touched = self.touched_by(part)
            new_rows.update(dict.fromkeys(touched, part.rows // len(touched)))
        batches: list[set[PartitionKey]] = [set()]
        rows = 0
        for key in sorted(new_rows):
            if batches[-1] and rows + new_rows[key] > ROWS_TO_A_BATCH:
                batches.append(set())
                rows = 0
            batches[-1].add(key)
            rows += new_rows[key]
        return batches

    def _new_parts(self, table: str) -> Iterable[Part]:
        return (part for load in self.raw.of(table) if self.is_new(load) for part in load.parts)
