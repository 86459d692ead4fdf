"""The half hours that a simulation covers, and random numbers that last as it grows."""

from dataclasses import dataclass
from datetime import date, time

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import DAY, HALF_HOUR, PERIOD_HOURS, PERIOD_MINUTES, Calendar, days_between

DAYS_AHEAD = 3


class Timeline:
    """The metered days and `DAYS_AHEAD` more. A position counts half hours from the start."""

    def __init__(self, last_day: date, metered_days: int, calendar: Calendar) -> None:
        days = days_between(last_day - (metered_days - 1) * DAY, last_day + DAYS_AHEAD * DAY)
        slots, start = [calendar.clock_slots(day) for day in days], calendar.at(days[0])
        self.calendar, self.days, self.metered_days = calendar, days, metered_days
        # For each position:
        self.day_number = np.repeat(np.arange(len(days)), [len(day) for day in slots])
        self.ts = pd.date_range(start, periods=len(self.day_number), freq=HALF_HOUR, unit="us")
        self.clock_slot = np.concatenate(slots)
        self.clock_hour = (self.clock_slot + 0.5) * PERIOD_HOURS  # in the middle of the half hour
        # For each day, whether it is a working day, and the position of its noon:
        self.is_working = np.array([calendar.is_working(day) for day in days])
        self.noon = np.array([(calendar.at(day, time(12)) - start) // HALF_HOUR for day in days])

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


@dataclass(frozen=True)
class RandomStreams:
    """One independent stream for each topic and chunk of homes.

    Draw from a stream once, with time as the first axis. Later days then only add numbers at the
    end, and earlier days keep theirs.
    """

    seed: int
    chunk: int = 0

    def __call__(self, topic: str) -> np.random.Generator:
        key = (self.chunk, *topic.encode())
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=key))
