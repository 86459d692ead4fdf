"""Measures of drift: how recent errors and inputs differ from those a design was chosen on."""

import math
from dataclasses import dataclass

import numpy as np

from features.arrays import Floats


@dataclass(frozen=True)
class DriftSignal:
    """A row of the `drift` table: a measure and its limits. A NaN value raises no alarm."""

    signal: str
    value: float
    unit: str
    least: float = -math.inf
    most: float = math.inf

    @property
    def has_drifted(self) -> bool:
        return self.value < self.least or self.value > self.most

    def __str__(self) -> str:
        limit, unit = (self.least if self.value < self.least else self.most), self.unit
        return f"{self.signal} is {self.value:.1f}{unit}, past its limit of {limit:.1f}{unit}"


def load_shift_pct(before_kwh: Floats, recent_kwh: Floats) -> float:
    """Return the change in mean use of the units that are in both arrays (unit x day)."""
    is_in_both = np.isfinite(before_kwh).any(axis=1) & np.isfinite(recent_kwh).any(axis=1)
    if not is_in_both.any():
        return math.nan
    before = np.nanmean(before_kwh[is_in_both], axis=1)
    recent = np.nanmean(recent_kwh[is_in_both], axis=1)
    size = np.abs(before).sum()
    return float(100 * (recent - before).sum() / size) if size else math.nan


def temp_shift_c(before_c: Floats, day_c: Floats) -> float:
    """Return the day's mean temperature less that of the days before, or NaN if unknown."""
    if not (np.isfinite(before_c).any() and np.isfinite(day_c).any()):
        return math.nan
    return float(np.nanmean(day_c) - np.nanmean(before_c))
