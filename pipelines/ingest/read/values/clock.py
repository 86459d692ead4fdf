"""The clock that a file's times were read from, and how they become UTC."""

from dataclasses import dataclass, field
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from pipelines.ingest.read.files.grid import Integers
from pipelines.ingest.read.form import OFFSET
from pipelines.ingest.read.values.cells import fault_where, first_fault
from pipelines.ingest.read.values.times import EPOCH, MINUTE, Times

QUARTER_HOUR = 15 * MINUTE
TICK = timedelta(microseconds=1)


@dataclass(frozen=True)
class Clock:
    """`first` and `second` are the positions of the rows in each pass of a repeated hour.

    `nudge` is one microsecond where an interval's end keeps the offset of its start, so that
    the last summer half hour ends at 02:00 and not at the second 01:00.
    """

    zone: tzinfo
    name: str
    first: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    second: Integers = field(default_factory=lambda: np.zeros(0, np.int64))
    nudge: int = 0

    @property
    def is_fixed(self) -> bool:
        return isinstance(self.zone, timezone)

    def to_utc(self, times: Times, name: str, cells: pa.Array, position: int | None) -> Times:
        """`position` counts the rows before these; None if their order tells nothing."""
        if not times.is_naive.any():
            return times
        before, after = offsets(self.zone, times.values - self.nudge)
        is_skipped = times.is_naive & (before < after)
        is_unplaced = times.is_naive & (before > after)
        if position is not None and is_unplaced.any():
            positions = position + np.arange(len(before))
            is_second = np.isin(positions, self.second)
            before = np.where(is_second, after, before)
            is_unplaced &= ~is_second & ~np.isin(positions, self.first)
        skipped = f"never showed on the {self.name} (if the file keeps one offset, set clock)"
        twice = f"showed twice on the {self.name}, and nothing says which is meant (add its offset)"
        faults = [
            times.faults,
            fault_where(is_skipped, name, cells, skipped),
            fault_where(is_unplaced, name, cells, twice),
        ]
        return Times(
            times.values - before * times.is_naive,
            np.zeros_like(times.is_naive),
            times.is_known & ~is_skipped & ~is_unplaced,
            first_fault(faults),
        )


def clock_called(name: str, home_zone: str) -> Clock:
    """`name` is a value of `Form.clock`."""
    if name == "standard":
        winter = EPOCH.replace(year=2024, tzinfo=ZoneInfo(home_zone))
        offset = min(winter.replace(month=month).utcoffset() or timedelta() for month in (1, 7))
        return Clock(timezone(offset), f"{timezone(offset) if offset else 'GMT'} all year")
    if name == "utc":
        return Clock(timezone(timedelta()), "UTC (GMT all year)")
    if found := OFFSET.fullmatch(name):
        offset = timedelta(hours=int(found[1] + found[2]), minutes=int(found[1] + found[3]))
        return Clock(timezone(offset), f"UTC{name} all year")
    zone = home_zone if name == "wall" else name
    return Clock(ZoneInfo(zone), f"wall clock in {zone}")


def offsets(zone: tzinfo, shown: Integers) -> tuple[Integers, Integers]:
    """The UTC offsets before and after any change at these clock times.

    They differ only in an hour that is skipped (before < after) or repeated (before > after).
    """
    if isinstance(zone, timezone):
        fixed = np.full(len(shown), zone.utcoffset(None) // TICK)
        return fixed, fixed
    quarters = pa.array(shown // QUARTER_HOUR).dictionary_encode()
    pairs = [_offsets_at(zone, quarter) for quarter in quarters.dictionary.to_pylist()]
    before, after = np.array(pairs, np.int64).reshape(-1, 2).T
    return before[quarters.indices.to_numpy()], after[quarters.indices.to_numpy()]


@lru_cache(maxsize=1 << 18)
def _offsets_at(zone: tzinfo, quarter: int) -> tuple[int, int]:
    shown = EPOCH + quarter * QUARTER_HOUR * TICK
    before, after = (zone.utcoffset(shown.replace(tzinfo=None, fold=fold)) for fold in (0, 1))
    return (before or timedelta()) // TICK, (after or timedelta()) // TICK
