"""Short gaps in a meter's readings."""

from dataclasses import replace

import numpy as np

from features.panel import Flag, Panel

MAX_FILLED_PERIODS = 2


def fill_short_gaps(panel: Panel) -> Panel:
    """Bridge one or two missing half hours with a straight line, and flag them as filled.

    Both ends of the line lie in the gap's own day, so that a day never borrows from a later
    one or from an event day. Longer gaps, and those that touch midnight, stay missing.
    """
    kwh, flags = panel.kwh.copy(), panel.flags.copy()
    is_missing = np.isnan(kwh)
    is_present = ~is_missing
    for length in range(1, MAX_FILLED_PERIODS + 1):
        starts = kwh.shape[2] - length - 1
        is_before_gap = is_present[..., :starts] & is_present[..., length + 1 :]
        for step in range(1, length + 1):
            is_before_gap &= is_missing[..., step : starts + step]
        unit, day, before = np.unravel_index(np.flatnonzero(is_before_gap), is_before_gap.shape)
        before_kwh, after_kwh = kwh[unit, day, before], kwh[unit, day, before + length + 1]
        for step in range(1, length + 1):
            gap = unit, day, before + step
            kwh[gap] = before_kwh + (after_kwh - before_kwh) * step / (length + 1)
            flags[gap] = Flag.FILLED
    return replace(panel, kwh=kwh, flags=flags)
