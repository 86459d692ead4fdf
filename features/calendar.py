"""The one calendar: local days, their half hours, and holidays."""

from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta
from functools import cache
from zoneinfo import ZoneInfo

import holidays
import numpy as np
import pandas as pd

from features.arrays import Ints

HOUR = timedelta(hours=1)
DAY = timedelta(days=1)

# The settlement period. Every other spelling of it, here and in dbt, is derived from this one.
HALF_HOUR = timedelta(minutes=30)
PERIOD_MINUTES = HALF_HOUR // timedelta(minutes=1)
PERIOD_HOURS = HALF_HOUR / HOUR
PERIODS_PER_HOUR = HOUR // HALF_HOUR
CLOCK_SLOTS = DAY // HALF_HOUR
MAX_PERIODS = (DAY + HOUR) // HALF_HOUR  # on the day that the clocks go back


@dataclass(frozen=True)
class Calendar:
    """The local days of one time zone, and the holidays of one country.

    A settlement period counts half hours from local midnight, so a day has 46, 48 or 50. A clock
    slot is the half hour that the wall clock shows, 0 to 47. `country` is an ISO code with an
    optional subdivision, such as `NO` or `GB-SCT`.
    """

    timezone: str = "Europe/London"
    country: str = "GB-ENG"

    @property
    def currency_symbol(self) -> str:
        """What stands before a sum of money: a pound sign in Britain, and elsewhere nothing."""
        return "£" if self.country.startswith("GB") else ""

    def at(self, day: date, clock: time = time()) -> datetime:
        """Return the UTC instant at which the wall clock first shows `clock` on `day`."""
        return datetime.combine(day, clock, ZoneInfo(self.timezone)).astimezone(UTC)

    def day_of(self, instant: datetime) -> date:
        return instant.astimezone(ZoneInfo(self.timezone)).date()

    def periods(self, day: date) -> int:
        """Return the number of settlement periods in a local day."""
        return (self.at(day + DAY) - self.at(day)) // HALF_HOUR

    def period_starts(self, day: date) -> pd.DatetimeIndex:
        """Return the UTC start of each of the day's periods."""
        return pd.date_range(self.at(day), periods=self.periods(day), freq=HALF_HOUR, unit="us")

    def clock_slots(self, day: date) -> Ints:
        """Return the clock slot of each of the day's periods."""
        if self.periods(day) == CLOCK_SLOTS:
            return np.arange(CLOCK_SLOTS)
        return clock_slots_at(self.period_starts(day), self.timezone)

    def is_holiday(self, day: date) -> bool:
        return day in _holidays(self.country, day.year)

    def is_working(self, day: date) -> bool:
        return day.weekday() < 5 and not self.is_holiday(day)


def clock_slot(local: datetime | time) -> int:
    """Return the half hour of the wall clock, 0 to 47, that holds a local time."""
    return local.hour * PERIODS_PER_HOUR + local.minute // PERIOD_MINUTES


def clock_slots_at(instants: pd.DatetimeIndex, timezone: str) -> Ints:
    """Return the `clock_slot` of each instant, in a time zone."""
    local = instants.tz_convert(timezone)
    return np.asarray(local.hour * PERIODS_PER_HOUR + local.minute // PERIOD_MINUTES, int)


def days_between(first: date, last: date) -> list[date]:
    """Return every day from `first` to `last`, both included."""
    return [first + offset * DAY for offset in range((last - first).days + 1)]


@cache
def _holidays(country: str, year: int) -> frozenset[date]:
    code, _, subdivision = country.partition("-")
    if code in {"GB", "UK"}:
        # The bare United Kingdom list lacks Easter Monday and the August holiday.
        subdivision = subdivision or "ENG"
    return frozenset(holidays.country_holidays(code, subdiv=subdivision or None, years=year))
