"""Readings of many units as dense arrays of unit x day x period."""

from dataclasses import dataclass, field, replace
from datetime import date
from enum import IntEnum
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from features.arrays import Bools, Floats, Ints, Texts
from features.calendar import DAY, Calendar, days_between
from features.clock import to_clock
from features.weather import SUN_WORD, TEMPERATURE


class ReadingFlag(IntEnum):
    """Where a half hour's value came from."""

    MISSING = 0
    METERED = 1
    ESTIMATED = 2
    FILLED = 3


def count_periods(is_counted: Bools) -> Ints:
    """Return the counts along the last axis, which is a day's. Adding bytes is the quickest way."""
    return np.asarray(np.einsum("...p->...", is_counted.view(np.uint8)), int)


@dataclass(frozen=True)
class FeatureColumn:
    """A column of a dbt model. Unit `u` has `values[row[u]]`."""

    values: Floats  # row x day x period, or row x day x 1 if it has one value a day
    row: Ints  # unit

    def select(self, units: slice | Bools | Ints) -> "FeatureColumn":
        return replace(self, row=self.row[units])

    def on(self, days: slice) -> "FeatureColumn":
        return replace(self, values=self.values[:, days])


@dataclass(frozen=True)
class Panel:
    """Readings on consecutive local days, each padded with NaN to `MAX_PERIODS` periods.

    Weather is held once for each location: unit `u` has `weather[name][weather_row[u]]`.
    """

    unit_ids: Texts
    first_day: date
    calendar: Calendar
    kwh: Floats  # unit x day x period, float32
    flags: NDArray[np.uint8]  # unit x day x period
    is_event_day: Bools  # unit x day
    weather: dict[str, Floats]  # by variable: location x day x period
    weather_row: Ints  # unit
    # Only the demand trees need these.
    calendar_days: dict[str, Floats] = field(default_factory=dict)  # by column of that mart: day
    user_features: dict[str, FeatureColumn] = field(default_factory=dict)
    # Lags and rolling profiles, by `mart.column`. A day's values take in that day's readings.
    profiles: dict[str, FeatureColumn] = field(default_factory=dict)
    # To explain a forecast: which of `calendar`, `weather` and `sun` to take as usual on its day.
    as_usual: tuple[str, ...] = ()

    @property
    def temp_c(self) -> Floats:
        return self.weather[TEMPERATURE.name]

    def by_clock(self, variable: str) -> Floats:
        """Return a weather variable as location x day x clock slot, blank if the panel lacks it."""
        values = self.weather.get(variable, np.full_like(self.temp_c, np.nan))
        return to_clock(values, self.days, self.calendar)

    def is_as_usual(self, variable: str) -> bool:
        """Return whether a forecast is to take a weather variable at its usual value."""
        return ("sun" if SUN_WORD.search(variable) else "weather") in self.as_usual

    def is_same_weekday(self, ages: Ints) -> Bools:
        """Return which days are a target's weekday, from their ages as target x day.

        With the calendar as usual, that is every working day.
        """
        if "calendar" in self.as_usual:
            return np.broadcast_to(self.is_working, ages.shape)
        return np.asarray(ages % 7 == 0)

    @cached_property
    def days(self) -> list[date]:
        return days_between(self.first_day, self.first_day + (self.kwh.shape[1] - 1) * DAY)

    @cached_property
    def periods(self) -> Ints:
        """How many periods each day has."""
        return np.array([self.calendar.periods(day) for day in self.days])

    @cached_property
    def is_working(self) -> Bools:
        return np.array([self.calendar.is_working(day) for day in self.days])

    @cached_property
    def is_metered_day(self) -> Bools:
        """Whether every period of the day was metered, as unit x day."""
        return np.asarray(count_periods(self.flags == ReadingFlag.METERED.value) == self.periods)

    def index(self, day: date) -> int:
        """Return a day's position on the day axis. It may lie outside the panel."""
        return (day - self.first_day).days

    def select(self, units: slice | Bools | Ints) -> "Panel":
        """Return the panel of some of the units."""
        return replace(
            self,
            unit_ids=self.unit_ids[units],
            kwh=self.kwh[units],
            flags=self.flags[units],
            is_event_day=self.is_event_day[units],
            weather_row=self.weather_row[units],
            user_features={name: each.select(units) for name, each in self.user_features.items()},
            profiles={name: each.select(units) for name, each in self.profiles.items()},
        )

    def between(self, first: date, last: date) -> "Panel":
        """Return the days from `first` to `last`, as far as the panel has them."""
        start = max(self.index(first), 0)
        days = slice(start, max(self.index(last) + 1, 0))
        return replace(
            self,
            first_day=self.first_day + start * DAY,
            kwh=self.kwh[:, days],
            flags=self.flags[:, days],
            is_event_day=self.is_event_day[:, days],
            weather={name: values[:, days] for name, values in self.weather.items()},
            calendar_days={name: values[days] for name, values in self.calendar_days.items()},
            user_features={name: each.on(days) for name, each in self.user_features.items()},
            profiles={name: each.on(days) for name, each in self.profiles.items()},
        )
