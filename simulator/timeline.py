"""The half hours that a simulation covers."""

from dataclasses import dataclass
from datetime import date, time

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, HALF_HOUR, Calendar, days_between

DAYS_AHEAD = 3


@dataclass(frozen=True)
class Timeline:
    """Runs on past the last metered day. A position counts half hours from the first midnight."""

    calendar: Calendar
    last_day: date
    days: list[date]
    ts: pd.DatetimeIndex
    day_number: Ints  # by position
    clock_slot: Ints  # by position
    is_working: Bools  # by day
    noon: Ints  # the position of each day's noon

    @classmethod
    def ending(cls, last_day: date, metered_days: int, calendar: Calendar) -> "Timeline":
        days = days_between(last_day - (metered_days - 1) * DAY, last_day + DAYS_AHEAD * DAY)
        slots = [calendar.clock_slots(day) for day in days]
        day_number = np.repeat(np.arange(len(days)), [len(day) for day in slots])
        start = calendar.at(days[0])
        return cls(
            calendar=calendar,
            last_day=last_day,
            days=days,
            ts=pd.date_range(start, periods=len(day_number), freq=HALF_HOUR, unit="us"),
            day_number=day_number,
            clock_slot=np.concatenate(slots),
            is_working=np.array([calendar.is_working(day) for day in days]),
            noon=np.array([(calendar.at(day, time(12)) - start) // HALF_HOUR for day in days]),
        )

    @property
    def metered_days(self) -> int:
        return len(self.days) - DAYS_AHEAD

    @property
    def clock_hour(self) -> Floats:
        """The wall clock in the middle of each half hour."""
        return (self.clock_slot + 0.5) / 2

    def season(self, peak_day_of_year: int) -> Floats:
        """1 on that day of the year and -1 half a year later, by position."""
        day_of_year = np.array([day.timetuple().tm_yday for day in self.days])
        years = (day_of_year - peak_day_of_year) / 365.25
        return np.asarray(np.cos(2 * np.pi * years)[self.day_number])

    def through(self, days_ahead: int) -> int:
        """How many half hours there are up to the end of that many days after the last day."""
        return int(np.searchsorted(self.day_number, self.metered_days + days_ahead))

    def instants(self, positions: Floats | Ints) -> pd.DatetimeIndex:
        """Positions as UTC instants, to the minute."""
        return (self.ts[0] + pd.to_timedelta(np.round(positions * 30), unit="min")).as_unit("us")


def bump(hour: Floats, peak_hour: Floats | float, width_hours: float) -> Floats:
    """A bell of height 1 on the 24-hour clock."""
    distance = (hour - peak_hour + 12) % 24 - 12
    return np.asarray(np.exp(-0.5 * (distance / width_hours) ** 2))
