"""The clock that a file's times were read from, and how they become UTC."""

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

from features.arrays import Ints
from pipelines.ingest.read.cells import CellColumn
from pipelines.ingest.read.form import OFFSET
from pipelines.ingest.read.values.times import DAY_US, EPOCH, MICROSECOND, MINUTE_US, Times

QUARTER_HOUR_US = 15 * MINUTE_US  # clocks change only on a quarter hour


@dataclass(frozen=True)
class Clock:
    """A time zone, and the positions of the rows in the `first` and `second` of a repeated hour.

    `nudge_us` is 1 where an interval's end keeps the offset of its start, so that the last summer
    half hour ends at 02:00 and not at the second 01:00.
    """

    zone: tzinfo = UTC
    name: str = "UTC (GMT all year)"
    first: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    second: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    nudge_us: int = 0

    @property
    def is_fixed(self) -> bool:
        """Whether the clock keeps one offset all year."""
        return isinstance(self.zone, timezone)

    def offsets(self, shown: Ints) -> tuple[Ints, Ints]:
        """Return the UTC offsets in microseconds before and after any change at these times.

        They differ only in an hour that is skipped (before < after) or repeated (before > after).
        """
        if isinstance(self.zone, timezone):
            fixed = np.full(len(shown), self.zone.utcoffset(None) // MICROSECOND)
            return fixed, fixed
        quarters = pa.array(shown // QUARTER_HOUR_US).dictionary_encode()
        pairs = [_offsets_at(self.zone, quarter) for quarter in quarters.dictionary.to_pylist()]
        before, after = np.array(pairs, np.int64).reshape(-1, 2).T
        return before[quarters.indices.to_numpy()], after[quarters.indices.to_numpy()]

    def day_lengths(self, midnights: Ints) -> Ints:
        """Return the length in microseconds of the day that begins at each of these times."""
        return DAY_US + self.offsets(midnights)[0] - self.offsets(midnights + DAY_US)[0]

    def to_utc(self, times: Times, column: CellColumn, position: int | None) -> Times:
        """Return the times in UTC, and reject those that this clock skips or cannot place.

        `position` counts the rows before these, or is None if their order shows nothing.
        """
        if not times.is_naive.any():
            return times
        before, after = self.offsets(times.values - self.nudge_us)
        is_skipped = times.is_naive & (before < after)
        is_unplaced = times.is_naive & (before > after)
        if position is not None and is_unplaced.any():
            positions = position + np.arange(len(before))
            is_second = np.isin(positions, self.second)
            before = np.where(is_second, after, before)
            is_unplaced &= ~is_second & ~np.isin(positions, self.first)
        skipped = f"never showed on the {self.name} (if the file keeps one offset, set clock)"
        twice = f"showed twice on the {self.name}, and nothing says which is meant (add its offset)"
        column.reject(is_skipped, skipped)
        column.reject(is_unplaced, twice)
        is_known = times.is_known & ~is_skipped & ~is_unplaced
        return Times(times.values - before * times.is_naive, np.zeros_like(is_known), is_known)


def parse_clock(name: str, home_zone: str) -> Clock:
    """Return the clock that a value of `Form.clock` names, for a workspace in `home_zone`."""
    if name == "utc":
        return Clock()
    if name == "standard":
        winter = EPOCH.replace(year=2024, tzinfo=ZoneInfo(home_zone))
        offset = min(winter.replace(month=month).utcoffset() or timedelta() for month in (1, 7))
        return Clock(timezone(offset), f"{timezone(offset) if offset else 'GMT'} all year")
    if OFFSET.fullmatch(name):
        return Clock(datetime.strptime(name, "%z").tzinfo or UTC, f"UTC{name} all year")
    zone = home_zone if name == "wall" else name
    return Clock(ZoneInfo(zone), f"wall clock in {zone}")


@lru_cache(maxsize=1 << 18)
def _offsets_at(zone: tzinfo, quarter: int) -> tuple[int, int]:
    shown = EPOCH + quarter * QUARTER_HOUR_US * MICROSECOND
    before, after = (zone.utcoffset(shown.replace(tzinfo=None, fold=fold)) for fold in (0, 1))
    return (before or timedelta()) // MICROSECOND, (after or timedelta()) // MICROSECOND
