"""Convert between a day's settlement periods and the half hours of the wall clock.

Households keep to the wall clock, so days are compared in clock slots.
"""

from collections.abc import Sequence
from datetime import date
from functools import lru_cache

import numpy as np

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, MAX_PERIODS, Calendar


def to_clock(by_period: Floats, days: Sequence[date], calendar: Calendar) -> Floats:
    """Return row x day x clock slot. A skipped hour is NaN, and a repeated one is its mean."""
    by_clock = by_period[:, :, :CLOCK_SLOTS].copy()
    for index in _clock_changes(tuple(days), calendar):
        slots = calendar.clock_slots(days[index])
        is_in_slot = (slots[:, None] == np.arange(CLOCK_SLOTS)).astype(by_period.dtype)
        values = by_period[:, index, : len(slots)]
        with np.errstate(invalid="ignore"):
            by_clock[:, index] = (
                np.nan_to_num(values) @ is_in_slot / (np.isfinite(values) @ is_in_slot)
            )
    return by_clock


def to_periods(by_clock: Floats, days: Sequence[date], calendar: Calendar) -> Floats:
    """Return row x day x period. A repeated hour comes twice, and unused periods are NaN."""
    by_period = np.full((*by_clock.shape[:2], MAX_PERIODS), np.nan, by_clock.dtype)
    by_period[:, :, :CLOCK_SLOTS] = by_clock
    for index in _clock_changes(tuple(days), calendar):
        slots = calendar.clock_slots(days[index])
        by_period[:, index] = np.nan
        by_period[:, index, : len(slots)] = by_clock[:, index, slots]
    return by_period


@lru_cache
def _clock_changes(days: tuple[date, ...], calendar: Calendar) -> list[int]:
    return [index for index, day in enumerate(days) if calendar.periods(day) != CLOCK_SLOTS]
