"""What a baseline rule is given: the units' readings, and the event's window."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from features.arrays import Bools, Dates, Floats, Ints, Texts, ragged_index
from features.calendar import DAY, HALF_HOUR, PERIOD_MINUTES, Calendar, days_between
from features.panel import Panel, ReadingFlag

MINUTE = timedelta(minutes=1)

# From a day and a step in minutes to kWh as unit x step, NaN where there is nothing.
DayReader = Callable[[date, int], Floats]
HOUR_MINUTES = 60


@dataclass(frozen=True)
class EventWindow:
    """The time of an event or, on a day that has none, the usual time of one.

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
        """Return the factor that turns baseline less demand into delivery."""
        return 1 if self.direction == "turn_down" else -1

    def days(self, calendar: Calendar) -> list[date]:
        """Return the local days that the window overlaps."""
        return days_between(calendar.day_of(self.start), calendar.day_of(self.end - MINUTE))

    def covers(self, starts: pd.DatetimeIndex) -> Bools:
        """Return which of the steps start inside the window."""
        return (starts >= pd.Timestamp(self.start)) & (starts < pd.Timestamp(self.end))


@dataclass(frozen=True, eq=False)
class Meters:
    """One shard's readings, with the other inputs that some rules need."""

    panel: Panel
    # The start and end of each dispatched event, and which units it affected.
    events: list[tuple[datetime, datetime, Bools]] = field(default_factory=list)
    enrolled_on: Dates | None = None
    controls: Panel | None = None
    assets: pd.DataFrame | None = None  # what each meter measures, from `meter_assets`
    units: pd.DataFrame = field(default_factory=pd.DataFrame)  # the terms of the panel's units
    observed_w_m2: Floats | None = None  # the irradiance, laid out as the panel's weather
    read_fine: DayReader | None = None
    read_nominations: DayReader | None = None
    shard: int = 0
    basis: Texts | None = None  # unit: whose use its readings are, and whether net of export
    # Given an event's first and last day, this leaves out faulty and earlier tenants' readings.
    screen: Callable[["Meters", date, date], "Meters"] | None = None

    @property
    def calendar(self) -> Calendar:
        return self.panel.calendar

    def __len__(self) -> int:
        return len(self.panel.unit_ids)

    def between(self, first: date, last: date) -> "Meters":
        """Return the meters with only the days from `first` to `last`."""
        panel, observed = self.panel.between(first, last), self.observed_w_m2
        if observed is not None:
            observed = observed[:, self.panel.index(panel.first_day) :][:, : len(panel.days)]
        return replace(self, panel=panel, observed_w_m2=observed)

    def metered_kwh(self, day: date, step_minutes: int = PERIOD_MINUTES) -> Floats:
        """Return a day's readings as unit x step, NaN where missing, estimated or filled.

        A meter that reads less often than the step is taken to be even within its interval.
        """
        panel, periods = self.panel, self.calendar.periods(day)
        parts = PERIOD_MINUTES // step_minutes
        if not 0 <= (index := panel.index(day)) < len(panel.days):
            return np.full((len(self), periods * parts), np.nan)
        is_metered = panel.flags[:, index, :periods] == ReadingFlag.METERED
        kwh = np.where(is_metered, panel.kwh[:, index, :periods], np.nan)
        if parts == 1 or self.read_fine is None:
            return split_evenly(kwh, parts)
        fine_kwh = self.read_fine(day, step_minutes)
        # Fine readings that no longer add up have been corrected by a half-hourly one.
        is_current = np.isclose(sum_by_period(fine_kwh, step_minutes), kwh, atol=1e-6)
        return np.where(is_current.repeat(parts, 1), fine_kwh, split_evenly(kwh, parts))


def step_starts(calendar: Calendar, first: date, last: date, step_minutes: int) -> pd.DatetimeIndex:
    """Return the UTC start of every step of the local days `first` to `last`."""
    start, end = calendar.at(first), calendar.at(last + DAY)
    return pd.date_range(start, end, freq=step_minutes * MINUTE, inclusive="left", unit="us")


def overlaps(
    starts: pd.DatetimeIndex, start: datetime, end: datetime, step: timedelta = HALF_HOUR
) -> Bools:
    """Return which of the steps lie at least partly between `start` and `end`."""
    return (starts > pd.Timestamp(start - step)) & (starts < pd.Timestamp(end))


def split_evenly(kwh: Floats, parts: int) -> Floats:
    """Return unit x step energy with each step divided into equal parts."""
    return kwh if parts == 1 else kwh.astype(float).repeat(parts, axis=1) / parts


def sum_by_period(kwh: Floats, step_minutes: int) -> Floats:
    """Return unit x step energy as unit x period."""
    parts = PERIOD_MINUTES // step_minutes
    return np.asarray(kwh.reshape(len(kwh), kwh.shape[1] // parts, parts).sum(axis=2, dtype=float))


def on_grid(rows: pd.DataFrame, units: int, day_minutes: int, step_minutes: int) -> Floats:
    """Return kWh as unit x step, NaN for a step that the rows cover only in part.

    Rows have `unit` (a position), `minute` (of the day), `step_minutes` and `kwh`. Each is even
    within its interval, and a later row replaces an earlier one's minutes.
    """
    lengths = rows["step_minutes"].to_numpy(int)
    row, position = ragged_index(lengths)
    minute = rows["minute"].to_numpy(int)[row] + position
    is_in_day = (minute >= 0) & (minute < day_minutes)
    row, minute = row[is_in_day], minute[is_in_day]
    latest = np.full((units, day_minutes), -1)
    np.maximum.at(latest, (rows["unit"].to_numpy(int)[row], minute), row)
    by_minute = np.append(rows["kwh"].to_numpy(float) / lengths, np.nan)[latest]
    return np.asarray(by_minute.reshape(units, day_minutes // step_minutes, step_minutes).sum(2))


def implied_steps(series: Ints, minute: Ints) -> Ints:
    """Return each row's step in minutes, for series that do not state one.

    It is the longest step on whose grid all of a series lies. Rows on the hour are half hours
    unless two are an hour apart.
    """
    if not len(series):
        return np.zeros(0, int)
    order = np.lexsort((minute, series))
    is_first = np.append(True, np.diff(series[order]) != 0)
    firsts = np.flatnonzero(is_first)
    step = np.gcd(np.gcd.reduceat(minute[order], firsts), HOUR_MINUTES)
    is_an_hour_on = ~is_first & (np.diff(minute[order], prepend=0) == HOUR_MINUTES)
    is_hourly = np.logical_or.reduceat(is_an_hour_on, firsts)
    step[(step == HOUR_MINUTES) & ~is_hourly] = PERIOD_MINUTES
    steps = np.empty(len(series), int)
    steps[order] = step[is_first.cumsum() - 1]
    return steps
