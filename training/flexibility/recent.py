"""How wrong each group's baseline has lately been, as known `lag_days` before each day."""

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter

from features.arrays import Bools, Floats
from features.calendar import CLOCK_SLOTS
from features.event_terms import NO_SLOT, clock_slots
from features.groups import GroupDays

NOISE_HALF_LIFE_DAYS = 14
# No baseline is taken to be closer than this share of the group's size.
NOISE_FLOOR = 0.005
# For a group with no errors yet: a share of its size that all homes miss by together, and a share
# that each misses by alone and that averages away. Round figures, on the wide side.
COMMON_NOISE, HOME_NOISE = 0.08, 0.7


class Recent:
    """Decayed means over earlier days, aligned by the wall clock. Arrays are group x day x period.

    Half hours that are `is_disturbed` by an event or its rebound do not count as errors.
    """

    def __init__(self, history: GroupDays, is_disturbed: Bools, lag_days: int) -> None:
        self._lag_days = lag_days
        self._slots = clock_slots(history)
        self._homes = np.fmax(history.homes, 1)[..., None]
        self.error_kwh = np.where(is_disturbed, np.nan, history.actual_kwh - history.baseline_kwh)

    def mean(self, values: Floats, half_life_days: float, blur_slots: float | None) -> Floats:
        """Blurred over neighbouring clock slots, or over the whole day if None. NaN if unseen."""
        is_known = np.isfinite(values)
        total = self._sum(np.where(is_known, values, 0), half_life_days, blur_slots)
        weight = self._sum(is_known.astype(float), half_life_days, blur_slots)
        return np.asarray(total / np.where(weight > 0, weight, np.nan))

    def mean_kwh(self, kwh: Floats, half_life_days: float, blur_slots: float | None) -> Floats:
        """The mean for a home, times each day's own number of homes."""
        homes = np.where(np.isfinite(kwh), self._homes, np.nan)
        past_homes = self.mean(homes, half_life_days, blur_slots)
        return np.asarray(self.mean(kwh, half_life_days, blur_slots) * self._homes / past_homes)

    def noise_kwh(self, size_kwh: Floats) -> tuple[Floats, Bools]:
        """The usual absolute error at this time of day, and whether it was measured."""
        miss_kwh = np.abs(self.error_kwh)
        all_day_kwh = self.mean_kwh(miss_kwh, NOISE_HALF_LIFE_DAYS, None)
        nearby_kwh = self.mean_kwh(miss_kwh, NOISE_HALF_LIFE_DAYS, 1.5)
        nearby_kwh = np.where(np.isnan(nearby_kwh), all_day_kwh, nearby_kwh)
        # When homes leave, fewer errors cancel, so noise falls only as the root of their number.
        past_homes = self.mean(self._homes + 0 * miss_kwh, NOISE_HALF_LIFE_DAYS, None)
        measured_kwh = (0.85 * nearby_kwh + 0.15 * all_day_kwh) * np.sqrt(
            np.fmax(past_homes / self._homes, 1)
        )
        is_measured = np.isfinite(measured_kwh)
        assumed_kwh = size_kwh * np.sqrt(COMMON_NOISE**2 + HOME_NOISE**2 / self._homes)
        noise_kwh = np.where(is_measured, measured_kwh, assumed_kwh)
        return np.maximum(noise_kwh, NOISE_FLOOR * size_kwh), is_measured

    def has_happened(self, flags: Bools) -> Bools:
        """Group x day: whether any half hour was flagged on a day that is known by then."""
        return self._lagged(flags.any(axis=2).cumsum(axis=1).astype(float)) > 0

    def _sum(self, values: Floats, half_life_days: float, blur_slots: float | None) -> Floats:
        by_slot = values[..., :CLOCK_SLOTS].copy()
        for day in np.flatnonzero((self._slots != NO_SLOT).sum(axis=1) != CLOCK_SLOTS):
            by_slot[:, day] = values[:, day] @ (self._slots[day, :, None] == np.arange(CLOCK_SLOTS))
        if blur_slots is None:
            by_slot[:] = by_slot.mean(axis=2, keepdims=True)
        else:
            by_slot = gaussian_filter1d(by_slot, blur_slots, axis=2, mode="wrap")
        decayed = lfilter([1], [1, -(0.5 ** (1 / half_life_days))], by_slot, axis=1)
        return np.take_along_axis(self._lagged(decayed), self._slots[None], axis=2)

    def _lagged(self, by_day: Floats) -> Floats:
        lagged = np.roll(by_day, self._lag_days, axis=1)
        lagged[:, : self._lag_days] = 0
        return lagged
