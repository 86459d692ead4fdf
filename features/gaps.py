"""Short gaps in a meter's readings."""

from dataclasses import replace

import numpy as np

from features.arrays import Floats
from features.panel import Panel, ReadingFlag

MAX_FILLED_PERIODS = 2


def fill_short_gaps(panel: Panel) -> Panel:
    """Return the panel with gaps of one or two periods filled linearly, and flagged as filled.

    Both ends of the line lie in the gap's own day, so that a day never borrows from a later one or
    from an event day. Longer gaps, and those that touch midnight, stay missing.
    """
    kwh, flags = panel.kwh.copy(), panel.flags.copy()
    is_missing = np.isnan(kwh)
    # Each gap is found by its last period, which a reading follows.
    is_gap_end = is_missing[..., :-1] & ~is_missing[..., 1:]
    ends = np.unravel_index(np.flatnonzero(is_gap_end), is_gap_end.shape)
    for length in range(1, MAX_FILLED_PERIODS + 1):
        unit, day, end = (index[ends[2] >= length] for index in ends)
        is_this_long = ~is_missing[unit, day, end - length]
        for step in range(length):
            is_this_long &= is_missing[unit, day, end - step]
        unit, day, before = unit[is_this_long], day[is_this_long], end[is_this_long] - length
        before_kwh, after_kwh = kwh[unit, day, before], kwh[unit, day, before + length + 1]
        for step in range(1, length + 1):
            gap = unit, day, before + step
            kwh[gap] = before_kwh + (after_kwh - before_kwh) * step / (length + 1)
            flags[gap] = ReadingFlag.FILLED
    return replace(panel, kwh=kwh, flags=flags)


def interpolated(values: Floats, reach: float = np.inf) -> Floats:
    """Return the values with gaps along the last axis filled linearly.

    Only positions within `reach` of a known value are filled. Before the first known value and
    after the last, the line is flat.
    """
    steps, is_gap = np.arange(values.shape[-1]), ~np.isfinite(values)
    *rows, at = np.nonzero(is_gap)
    size, filled = len(steps), values.astype(float)
    before = np.maximum.accumulate(np.where(is_gap, -1, steps), -1)[is_gap]
    after = np.minimum.accumulate(np.where(is_gap, size, steps)[..., ::-1], -1)[..., ::-1][is_gap]
    before, after = np.where(before < 0, after, before), np.where(after == size, before, after)
    low, high = (values[*rows, end.clip(0, size - 1)] for end in (before, after))
    line = low + (high - low) * (at - before) / np.maximum(after - before, 1)
    filled[is_gap] = np.where(np.minimum(abs(at - before), abs(after - at)) <= reach, line, np.nan)
    return filled
