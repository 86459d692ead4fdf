"""Readings that cannot be believed: a dead meter, a day in the wrong unit, a suspended meter.

A meter is compared only with its own `REFERENCE_DAYS` before the day in question.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np

from features.arrays import Bools, Dates, Floats, Ints
from features.calendar import MAX_PERIODS
from features.gaps import MAX_FILLED_PERIODS
from features.lags import PROFILE_DAYS, UNIT_LAGS, zero_blanks
from features.panel import FeatureColumn, Panel, ReadingFlag, count_periods

REFERENCE_DAYS = 60
MIN_REFERENCE_DAYS = 5
# A meter that has been silent for this long is taken to have left, and is no longer expected.
LOOKBACK_DAYS = 28

# Six hours of exact zeros, in a meter that seldom reads zero. Homes with a battery or solar
# panels, and empty ones that do reach zero, read it far more often.
DEAD_PERIODS = 12
MAX_ZERO_SHARE = 0.02
# Wh and kWh differ by 1,000. An empty home that is lived in again also jumps, but not so high.
TOO_LARGE, TOO_SMALL = 100, 1 / 200
MIN_WRONG_MEAN_KWH, MIN_WRONG_PEAK_KWH = 2.0, 7.5
CHUNK_UNITS = 32  # whose readings fit in the processor's cache


@dataclass(frozen=True, eq=False)
class MeterDays:
    """Daily statistics of each unit's readings. Arrays are unit x day unless marked otherwise."""

    panel: Panel
    is_home: Bools  # unit: a device's days may truly differ by a thousand times

    def faults(self, day: date) -> "MeterFaults":
        """Return the faults on every day of the panel, going by the reference days before `day`."""
        days = self._before(day, REFERENCE_DAYS)
        counts, zeros = self._counts[:, days], self._zeros[:, days]
        is_dead_day = np.pad((zeros == counts) & (counts > 0), ((0, 0), (1, 1)))
        # A meter dies and revives in the middle of a day, so a dead day's neighbours say nothing.
        is_alive = ~(is_dead_day[:, :-2] | is_dead_day[:, 1:-1] | is_dead_day[:, 2:]) & (counts > 0)
        zero_share = (zeros * is_alive).sum(axis=1) / (counts * is_alive).sum(axis=1).clip(1)
        has_history = is_alive.sum(axis=1) >= MIN_REFERENCE_DAYS
        is_seldom_zero = has_history & (zero_share <= MAX_ZERO_SHARE)

        mean, peak = self._mean_and_peak_kwh
        low = _quantile(mean[:, days], is_alive, 0.25)
        usual, usual_peak = (_quantile(kwh[:, days], is_alive, 0.5) for kwh in (mean, peak))
        is_large = mean >= np.maximum(TOO_LARGE * low, MIN_WRONG_MEAN_KWH)
        has_spike = peak >= np.maximum(TOO_LARGE * usual_peak, MIN_WRONG_PEAK_KWH)
        is_small = (mean > 0) & (mean <= TOO_SMALL * usual) & is_seldom_zero[:, None]
        is_wrong = is_large | ((has_spike | is_small) & self.is_home[:, None])
        is_wrong &= has_history[:, None]
        units, is_dead = self._zero_streaks
        return MeterFaults(is_wrong, units[is_seldom_zero[units]], is_dead[is_seldom_zero[units]])

    def has_reported(self, first: date, last: date) -> Bools:
        """Return whether each unit has a reading on these days or their reference days."""
        days = slice(self._before(first, REFERENCE_DAYS).start, self.panel.index(last) + 1)
        return np.asarray(self._counts[:, days].any(axis=1))

    def is_patchy(self, last: date, window_days: int, min_whole_pct: float) -> Bools:
        """Return whether each unit has too few whole days in the window that ends on `last`.

        A new meter is judged only on the days since its first.
        """
        end = self.panel.index(last) + 1
        has_begun = self._counts[:, max(end - LOOKBACK_DAYS, 0) : max(end, 0)].cumsum(axis=1) > 0
        expected = (has_begun.sum(axis=1) - 1).clip(1, window_days)
        whole = self._is_whole[:, max(end - window_days, 0) : max(end, 0)].sum(axis=1)
        return np.asarray((100 * whole / expected < min_whole_pct) & self.has_reported(last, last))

    def is_stuck(self, last: date, window_days: int) -> Bools:
        """Return whether each unit read one non-zero value all day, on each day of the window."""
        end = self.panel.index(last) + 1
        days = slice(max(end - window_days, 0), max(end, 0))
        is_flat = self._is_whole & ~self._varies & (self._mean_and_peak_kwh[1] > 0)
        return np.asarray(is_flat[:, days].sum(axis=1) == window_days)

    def has_varied(self, day: date) -> Bools:
        """Return whether each unit's load varied on enough reference days that had no event."""
        varies = (self._varies & ~self.panel.is_event_day)[:, self._before(day, REFERENCE_DAYS)]
        return np.asarray(varies.sum(axis=1) >= MIN_REFERENCE_DAYS)

    def _before(self, day: date, count: int) -> slice:
        index = self.panel.index(day)
        return slice(max(index - count, 0), max(index, 0))

    @cached_property
    def _counts(self) -> Ints:
        return count_periods(self.panel.flags > 0)

    @cached_property
    def _is_whole(self) -> Bools:
        return np.asarray(self._counts >= self.panel.periods - MAX_FILLED_PERIODS)

    @cached_property
    def _zeros(self) -> Ints:
        return count_periods(self.panel.kwh == 0)

    @cached_property
    def _varies(self) -> Bools:
        kwh = self.panel.kwh
        return np.asarray(np.fmin.reduce(kwh, axis=2) < np.fmax.reduce(kwh, axis=2))

    @cached_property
    def _mean_and_peak_kwh(self) -> tuple[Floats, Floats]:
        """Of each day's readings, whatever their sign."""
        total, peak = np.empty((2, *self._counts.shape), np.float32)
        for start in range(0, len(total), CHUNK_UNITS):
            units = slice(start, start + CHUNK_UNITS)
            gross = zero_blanks(np.abs(self.panel.kwh[units])).mT.copy()
            total[units], peak[units] = gross.sum(axis=1), gross.max(axis=1)
        return total / self._counts.clip(1), peak

    @cached_property
    def _zero_streaks(self) -> tuple[Ints, Bools]:
        """The units with many zeros and, as unit x day x period, their long streaks of zeros."""
        units = np.flatnonzero(self._zeros.sum(axis=1) >= DEAD_PERIODS)
        is_period = np.arange(MAX_PERIODS) < self.panel.periods[:, None]
        is_dead = np.zeros((len(units), *is_period.shape), bool)
        for row, unit in enumerate(units):
            is_zero = self.panel.kwh[unit][is_period] == 0
            streak = np.cumsum(~is_zero)
            is_long = np.bincount(streak, is_zero)[streak] >= DEAD_PERIODS
            is_dead[row][is_period] = is_zero & is_long
        is_dead |= (self._zeros == self._counts)[units, :, None] & (self.panel.kwh[units] == 0)
        return units, is_dead


@dataclass(frozen=True)
class MeterFaults:
    """The days that seem to be in the wrong unit, and the periods in which a meter seems dead."""

    is_wrong_unit: Bools  # unit x day
    zero_units: Ints  # the positions of the units that may be dead
    is_dead: Bools  # zero_units x day x period


def without_faults(panel: Panel, faults: MeterFaults, day: date, tenant_from: Dates) -> Panel:
    """Return the panel without those readings before `day` that are faulty or a past tenant's.

    The unit's lags from dbt have taken them in, so those are blank for as long as they reach back.
    """
    before = max(panel.index(day), 0)
    days = np.array(panel.days[:before], "datetime64[D]")
    whole_days = np.nonzero(faults.is_wrong_unit[:, : len(days)] | (days < tenant_from[:, None]))
    row, dead_day, period = np.nonzero(faults.is_dead[:, :before])
    if not len(whole_days[0]) and not len(row):
        return panel
    kwh, flags = panel.kwh.copy(), panel.flags.copy()
    for cells in (whole_days, (faults.zero_units[row], dead_day, period)):
        kwh[cells], flags[cells] = np.nan, ReadingFlag.MISSING
    removed = count_periods(flags != panel.flags).cumsum(axis=1)
    removed_long_ago = np.pad(removed, ((0, 0), (PROFILE_DAYS, 0)))[:, :-PROFILE_DAYS]
    is_spoilt, rows = (removed > removed_long_ago)[..., None], np.arange(len(kwh))
    lags = {
        name: FeatureColumn(np.where(is_spoilt, np.nan, each.values[each.row]), rows)
        for name, each in panel.profiles.items()
        if name in UNIT_LAGS.values()
    }
    return replace(panel, kwh=kwh, flags=flags, profiles=panel.profiles | lags)


def _quantile(values: Floats, is_counted: Bools, level: float) -> Floats:
    """Return a quantile of each unit's counted values, as unit x 1. It is NaN if there are none."""
    blank = np.full((len(values), 1), np.nan, values.dtype)
    ordered = np.sort(np.hstack([np.where(is_counted, values, np.nan), blank]), axis=1)
    rank = (level * (is_counted.sum(axis=1, keepdims=True) - 1).clip(0)).astype(int)
    return np.take_along_axis(ordered, rank, axis=1)
