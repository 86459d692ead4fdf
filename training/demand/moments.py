"""The regression's sufficient statistics, summed afresh or moved on by a day."""

from dataclasses import dataclass, replace
from datetime import date
from typing import NamedTuple

import numpy as np

from features.arrays import Bools, Floats
from features.calendar import DAY
from features.clock import to_clock
from features.panel import Panel
from features.threads import thread_map
from training.demand.model import target_kwh, unit_chunks
from training.demand.terms import MAX_LAG_DAYS, MAX_STEPS, TERMS, TermBuilder, chunk_units

# Neighbouring half hours are strongly correlated, so every third is enough as a target.
TARGET_STEP = 3
TARGET_SLOTS = slice(None, None, TARGET_STEP)
# In weighing units against each other, errors count as at least this share of the usual day.
MIN_ERROR_SHARE = 0.2
# Taking a day away leaves its rounding behind, which would tell if the sums fell this many times.
MAX_FALL = 10


class Moments(NamedTuple):
    """Each unit's sums over its rows. X holds the terms, and y the readings less the usual day."""

    xx: Floats  # unit x term x term
    xy: Floats  # unit x term
    squares: Floats  # of y, and of its floor
    rows: Floats
    # These two are the largest since the sums were last made afresh.
    max_squares: Floats
    reach: Floats  # unit x variable, as in `RegressionTerms`


@dataclass(frozen=True)
class TrainingWindow:
    """The days from `first` to the end of a panel, and the settings of their terms."""

    panel: Panel
    first: date
    lag_days: int
    half_life_days: float
    steps: dict[str, float]
    unused_terms: tuple[str, ...]

    @property
    def variables(self) -> list[str]:
        """The weather that has any value, which decides what stands for the sun."""
        return sorted(name for name, each in self.panel.weather.items() if np.isfinite(each).any())

    def moments(self) -> Moments:
        """Return the sums over all the window's days."""
        panel, window = self.panel, self.panel.between(self.first, date.max)
        settings = self.lag_days, self.half_life_days, self.steps, self.unused_terms
        builder = TermBuilder(panel, window.days, TARGET_SLOTS, *settings)

        def chunk_moments(units: slice) -> Moments:
            terms, kwh = builder.make(units), target_kwh(window.select(units))
            usual = terms.usual_kwh.mT.reshape(len(kwh), -1)
            target = to_clock(kwh, window.days, panel.calendar)[..., TARGET_SLOTS]
            y = target.mT.reshape(usual.shape) - usual
            x = terms.departures_kwh.mT.reshape(len(kwh), -1, y.shape[1])
            is_used, floor = np.isfinite(y), MIN_ERROR_SHARE * usual
            used_x, y = x * is_used[:, None].astype(x.dtype), np.where(is_used, y, 0)
            squares = np.where(is_used, y**2 + floor**2, 0).sum(axis=1, dtype=np.float64)
            rows, reach = is_used.sum(axis=1, dtype=float), np.reshape(terms.reach, (-1, len(y))).T
            return Moments(used_x @ x.mT, np.matvec(x, y), squares, rows, squares, reach)

        parts = thread_map(chunk_moments, unit_chunks(panel, chunk_units(window.days)))
        return Moments(*map(np.concatenate, zip(*parts, strict=True)))

    def moved_on(self, before: Moments, steps: Floats, is_same: Bools) -> tuple[Moments, Bools]:
        """Return `moments`, from those of the window a day earlier, and which were made afresh.

        `steps` are that window's. `is_same` marks the units for which nothing has changed on the
        days that the two panels share.
        """
        ends = {1: self._one_day(self.panel.days[-1]), -1: self._one_day(self.first - DAY)}
        ends = {sign: end for sign, end in ends.items() if end.panel.days}
        if not is_same.any() or any(end.variables != self.variables for end in ends.values()):
            return self.moments(), np.ones_like(is_same)
        ratios: Floats = steps / np.array([*self.steps.values()])
        scale = np.append(np.ones(len(TERMS)), ratios)
        sums = [before.xx * np.outer(scale, scale), before.xy * scale, before.squares, before.rows]
        reach = before.reach * ratios
        # A term that was cut at `MAX_STEPS`, or would be now, is not in proportion to its step.
        is_stale = ~is_same | (np.maximum(reach, before.reach) >= MAX_STEPS).any(axis=1)
        for sign, end in ends.items():
            *day_sums, _, day_reach = end.moments()
            sums = [each + sign * change for each, change in zip(sums, day_sums, strict=True)]
            reach = np.maximum(reach, day_reach)
        xx, xy, squares, rows = sums
        moved = Moments(xx, xy, squares, rows, np.maximum(before.max_squares, squares), reach)
        is_stale |= MAX_FALL * squares < moved.max_squares
        if is_stale.any():
            fresh = replace(self, panel=self.panel.select(is_stale)).moments()
            for values, fresh_values in zip(moved, fresh, strict=True):
                values[is_stale] = fresh_values
        return moved, is_stale

    def _one_day(self, day: date) -> "TrainingWindow":
        return replace(
            self, panel=self.panel.between(day - (MAX_LAG_DAYS + 1) * DAY, day), first=day
        )
