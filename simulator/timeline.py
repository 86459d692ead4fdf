"""The half hours that a simulation covers."""

from dataclasses import dataclass
from datetime import date, time

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, HALF_HOUR, PERIOD_HOURS, PERIOD_MINUTES, Calendar, days_between

DAYS_AHEAD = 3


@dataclass(frozen=True)
class Timeline:
    """The metered days and `DAYS_AHEAD` more. A position counts half hours from the start."""

    calendar: Calendar
    days: list[date]
    ts: pd.DatetimeIndex
    day_number: Ints  # by position
    clock_slot: Ints  # by position
    is_working: Bools  # by day
    noon: Ints  # the position of each day's noon

    @classmethod
    def ending(cls, last_day: date, metered_days: int, calendar: Calendar) -> "Timeline":
        """Return the timeline whose last metered day is `last_day`."""
        days = days_between(last_day - (metered_days - 1) * DAY, last_day + DAYS_AHEAD * DAY)
        slots = [calendar.clock_slots(day) for day in days]
        day_number = np.repeat(np.arange(len(days)), [len(day) for day in slots])
        start = calendar.at(days[0])
        return cls(
            calendar=calendar,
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
        """The hour on the wall clock in the middle of each half hour."""
        return (self.clock_slot + 0.5) * PERIOD_HOURS

    def season(self, peak_day_of_year: int) -> Floats:
        """Return a cosine by position: 1 on that day of the year, and -1 half a year later."""
        day_of_year = np.array([day.timetuple().tm_yday for day in self.days])
        years = (day_of_year - peak_day_of_year) / 365.25
        return np.asarray(np.cos(2 * np.pi * years)[self.day_number])

    def through(self, days_ahead: int) -> int:
        """Return the number of half hours to the end of `days_ahead` after the metered days."""
        return int(np.searchsorted(self.day_number, self.metered_days + days_ahead))

    def instants(self, positions: Floats | Ints) -> pd.DatetimeIndex:
        """Return positions as UTC instants, to the minute."""
        minutes = np.round(positions * PERIOD_MINUTES)
        return (self.ts[0] + pd.to_timedelta(minutes, unit="min")).as_unit("us")

    def long_table(self, key: str, groups: list[str], **values: Floats) -> pd.DataFrame:
        """Return arrays of position x group as a row for each, with the group in column `key`."""
        ts = self.ts[: len(next(iter(values.values())))]
        rows = pd.DataFrame({key: np.tile(groups, len(ts)), "ts": ts.repeat(len(groups))})
        return rows.assign(**{name: array.ravel() for name, array in values.items()})


def bump(hour: Floats, peak_hour: Floats | float, width_hours: float) -> Floats:
    """Return a Gaussian bell of height 1 around an hour of the 24-hour clock."""
    distance = (hour - peak_hour + 12) % 24 - 12
    return np.asarray(np.exp(-0.5 * (distance / width_hours) ** 2))
