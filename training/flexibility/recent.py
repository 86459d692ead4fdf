"""Means over each group's recent days, as known `lag_days` before each day."""

from copy import copy
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from features.arrays import Bools, Floats
from features.calendar import CLOCK_SLOTS
from features.event_terms import NO_SLOT, clock_slots
from features.groups import GroupHistory

ALL_DAY = None


class RecentMeans:
    """Decayed means over earlier days, aligned by the wall clock. Arrays are group x day x period.

    A mean is blurred over neighbouring clock slots, or over `ALL_DAY`, and is NaN if none was seen.
    """

    def __init__(self, history: GroupHistory, lag_days: int) -> None:
        self._lag_days = lag_days
        self.slots = clock_slots(history)
        self._weights: Floats = np.ones(history.baseline_kwh.shape)

    def weighted(self, weights: Floats | Bools) -> Self:
        """The same, with each past half hour counting by its weight."""
        other = copy(self)
        other._weights = self._weights * weights
        return other

    def mean(self, values: Floats, half_life_days: float, blur_slots: float | None) -> Floats:
        weights = np.where(np.isfinite(values), self._weights, 0)
        total = self._sum(np.nan_to_num(values) * weights, half_life_days, blur_slots)
        weight = self._sum(weights, half_life_days, blur_slots)
        return np.asarray(total / np.where(weight > 0, weight, np.nan))

    def mean_on_like_days(
        self, values: Floats, kinds: Floats, half_life_days: float, blur_slots: float
    ) -> Floats:
        """Over the days that have the same one of `kinds` as the day itself."""
        means = np.full(values.shape, np.nan)
        for kind in np.unique(kinds):
            is_like = kinds == kind
            like = self.weighted(is_like[:, None])
            means[:, is_like] = like.mean(values, half_life_days, blur_slots)[:, is_like]
        return means

    def has_happened(self, flags: Bools) -> Bools:
        """Group x day: whether any half hour was flagged on a day that is known by then."""
        return self._lagged(flags.any(axis=2).cumsum(axis=1).astype(float)) > 0

    def _sum(self, values: Floats, half_life_days: float, blur_slots: float | None) -> Floats:
        by_slot = values[..., :CLOCK_SLOTS].copy()
        for day in np.flatnonzero((self.slots != NO_SLOT).sum(axis=1) != CLOCK_SLOTS):
            by_slot[:, day] = values[:, day] @ (self.slots[day, :, None] == np.arange(CLOCK_SLOTS))
        if blur_slots is ALL_DAY:
            by_slot[:] = by_slot.mean(axis=2, keepdims=True)
        else:
            by_slot = gaussian_filter1d(by_slot, blur_slots, axis=2, mode="wrap")
        decayed = lfilter([1], [1, -(0.5 ** (1 / half_life_days))], by_slot, axis=1)
        return np.take_along_axis(self._lagged(decayed), self.slots[None], axis=2)

    def _lagged(self, by_day: Floats) -> Floats:
        lagged = np.roll(by_day, self._lag_days, axis=1)
        lagged[:, : self._lag_days] = 0
        return lagged
