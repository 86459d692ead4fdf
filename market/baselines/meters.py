"""What a baseline method is given: the units' readings, and the window that it is asked about."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from features.arrays import Bools, Dates, Floats, Texts
from features.calendar import DAY, Calendar, days_between
from features.panel import Panel, ReadingFlag

PERIOD_MINUTES = 30
MINUTE = timedelta(minutes=1)

# Given a day and a step in minutes: unit x step, NaN where there is nothing.
DayReader = Callable[[date, int], Floats]


@dataclass(frozen=True)
class EventWindow:
    """An event, or the usual time of one on a day that has none.

    A turn-down eases an import constraint and a turn-up an export constraint. The step divides
    half an hour, and both ends lie on its grid.
    """

    start: datetime
    end: datetime
    direction: str = "turn_down"
    step_minutes: int = PERIOD_MINUTES
    is_event: bool = True

    @property
    def sign(self) -> int:
        """Baseline less demand, times this, is positive when it goes the way that was asked."""
        return 1 if self.direction == "turn_down" else -1

    def days(self, calendar: Calendar) -> list[date]:
        return days_between(calendar.day_of(self.start), calendar.day_of(self.end - MINUTE))

    def covers(self, starts: pd.DatetimeIndex) -> Bools:
        return np.asarray((starts >= self.start) & (starts < self.end))


@dataclass(frozen=True, eq=False)
class Meters:
    """A panel, with whatever else some methods need."""

    panel: Panel
    # The start and end of each dispatched event, and which units it touched.
    events: list[tuple[datetime, datetime, Bools]] = field(default_factory=list)
    enrolled_on: Dates | None = None
    controls: Panel | None = None
    read_fine: DayReader | None = None
    read_nominations: DayReader | None = None
    shard: int = 0
    # What each unit's readings are of: see `storage.baselines.basis_of`.
    basis: Texts | None = None
    # These meters as they stood for the event on the days from the first to the last.
    on_days: Callable[["Meters", date, date], "Meters"] | None = None

    @property
    def calendar(self) -> Calendar:
        return self.panel.calendar

    def __len__(self) -> int:
        return len(self.panel.unit_ids)

    def metered_kwh(self, day: date, step_minutes: int = PERIOD_MINUTES) -> Floats:
        """Unit x step. An estimated or filled value is NaN, as a missing one is.

        A meter that reads less often than the step is taken to be even within its interval.
        """
        panel, periods = self.panel, self.calendar.periods(day)
        if not 0 <= (index := panel.index(day)) < len(panel.days):
            return np.full((len(self), periods * PERIOD_MINUTES // step_minutes), np.nan)
        is_metered = panel.flags[:, index, :periods] == ReadingFlag.METERED
        kwh = np.where(is_metered, panel.kwh[:, index, :periods], np.nan)
        even_kwh = spread(kwh, PERIOD_MINUTES // step_minutes)
        if step_minutes == PERIOD_MINUTES or self.read_fine is None:
            return even_kwh
        fine_kwh = self.read_fine(day, step_minutes)
        # Fine readings that no longer add up have been corrected by a half-hourly one.
        is_current = np.isclose(by_half_hour(fine_kwh, step_minutes), kwh, atol=1e-6)
        return np.where(is_current.repeat(PERIOD_MINUTES // step_minutes, 1), fine_kwh, even_kwh)


def step_starts(calendar: Calendar, first: date, last: date, step_minutes: int) -> pd.DatetimeIndex:
    start, end = calendar.at(first), calendar.at(last + DAY)
    return pd.date_range(start, end, freq=step_minutes * MINUTE, inclusive="left", unit="us")


def spread(kwh: Floats, parts: int) -> Floats:
    return kwh if parts == 1 else kwh.astype(float).repeat(parts, axis=1) / parts


def by_half_hour(kwh: Floats, step_minutes: int) -> Floats:
    parts = PERIOD_MINUTES // step_minutes
    return np.asarray(kwh.reshape(len(kwh), kwh.shape[1] // parts, parts).sum(axis=2, dtype=float))
