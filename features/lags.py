"""Lags: weighted means of earlier days, and the names of those that dbt makes."""

from collections.abc import Callable, Sequence
from copy import copy
from datetime import date

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.clock import to_clock
from features.gaps import fill_short_gaps
from features.panel import Panel

# The days in a rolling mean of a mart, which ends with the row's own day.
PROFILE_DAYS = 59
# The marts' columns that the demand trees read, by their names in `Panel.profiles`.
UNIT_LAGS = {
    name: f"unit_lags.{name}_kwh"
    for name in (
        *("recent_level", "long_level"),
        *("last_day_spread", "last_day_spread_change", "last_evening_change"),
    )
}
GROUP_PROFILES = ("group_totals.latest_kwh", "group_totals.usual_kwh")
BLOCK_DAYS = 32


def weather_profiles(variable: str) -> dict[str, str]:
    """Return the name in `Panel.profiles` of a variable's `recent` and `usual` values."""
    return {column: f"weather_profiles.{column}_{variable}" for column in ("recent", "usual")}


def carried_forward(values: Floats) -> Floats:
    """Return row x day x period, with each blank taken from the last known day in reach."""
    day = np.arange(values.shape[1], dtype=np.int32)[:, None]
    last = np.maximum.accumulate(np.where(np.isnan(values), 0, day), axis=1)
    return np.where(day - last < PROFILE_DAYS, np.take_along_axis(values, last, axis=1), np.nan)


def zero_blanks(values: Floats) -> Floats:
    """Return the same array with its blanks set to zero, far faster than `np.nan_to_num`."""
    bits = values.view(f"i{values.itemsize}")
    bits *= ~np.isnan(values)
    return values


def clean_kwh(panel: Panel) -> Floats:
    """Return kWh as unit x day x clock slot, with short gaps filled and event days NaN."""
    kwh = to_clock(fill_short_gaps(panel).kwh, panel.days, panel.calendar)
    kwh[panel.is_event_day] = np.nan
    return kwh


def ages_in_days(targets: Sequence[date], sources: Sequence[date]) -> Ints:
    """Return how many days before each target day each source day is, as target x source."""
    target, source = (np.array([d.toordinal() for d in days], int) for days in (targets, sources))
    return np.asarray(target[:, None] - source)


def decay_weights(ages: Ints, half_life_days: float, lag_days: int, reach_days: int) -> Floats:
    """Return 2^(-(age - lag) / half life) for ages from the lag to the reach, and otherwise 0."""
    is_in_reach = (ages >= lag_days) & (ages <= reach_days)
    halvings = (ages.clip(lag_days, reach_days) - lag_days) / half_life_days
    return np.asarray(is_in_reach * 0.5**halvings, np.float32)


class Lags:
    """Means over earlier days of values that are unit x source day x slot.

    The weight of a blank value passes to the others, so a mean reaches back past gaps and
    event days. It is NaN only where nothing with any weight is known.
    """

    def __init__(self, values: Floats) -> None:
        # With days last, the means of all units and slots are one matrix product.
        self._values = values.mT.copy()
        is_blank = np.isnan(self._values)
        zero_blanks(self._values)
        if (is_blank == is_blank[:, :1]).all():
            is_blank = is_blank[:, :1]  # only whole days are blank, so one count serves each
        self._counts = (~is_blank).astype(np.float32)

    def mean(self, weights: Floats) -> Floats:
        """Return unit x target day x slot, for weights that are target day x source day."""
        sums = _weighted_sums(self._values, weights)
        with np.errstate(invalid="ignore"):
            sums /= _weighted_sums(self._counts, weights)
        return sums.mT

    def transformed(self, function: Callable[[Floats], Floats]) -> "Lags":
        """Return the lags of a function of the values. It must map zero to zero."""
        changed = copy(self)
        changed._values = function(self._values)
        return changed

    def times(self, other: "Lags") -> "Lags":
        """Return the lags of the product, which is blank where either is."""
        product = copy(self)
        product._values, product._counts = (
            self._values * other._values,
            self._counts * other._counts,
        )
        return product

    def mean_as_seen(self, weights: Floats, rows: Ints, is_seen: Bools) -> Floats:
        """Return `mean` of each unit's row, over the days that it `is_seen` (unit x source day)."""
        # Most units are seen on the same days as others, and can share their mean.
        keys = np.column_stack([rows, np.packbits(is_seen, axis=1)])
        keys = keys.view(f"V{keys[:1].nbytes}").ravel()
        _, firsts, alike = np.unique(keys, return_index=True, return_inverse=True)
        seen, rows, share = copy(self), rows[firsts], is_seen[firsts, None].astype(np.float32)
        seen._values, seen._counts = self._values[rows] * share, self._counts[rows] * share
        return seen.mean(weights).mT[alike].mT


def _weighted_sums(values: Floats, weights: Floats) -> Floats:
    units, slots, days = values.shape
    rows = values.reshape(units * slots, days)
    sums = np.zeros((len(rows), len(weights)), np.result_type(values, weights))
    # Neighbouring target days reach only a few of the source days, so the rest are skipped.
    for start in range(0, len(weights), BLOCK_DAYS):
        block = slice(start, start + BLOCK_DAYS)
        if len(reached := np.flatnonzero(weights[block].any(axis=0))):
            reach = slice(reached[0], reached[-1] + 1)
            np.matmul(rows[:, reach], weights[block, reach].T, out=sums[:, block])
    return sums.reshape(units, slots, len(weights))
