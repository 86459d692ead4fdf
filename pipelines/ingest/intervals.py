"""Work out how long each reading lasts, from the spacing of a meter's readings.

A half-hourly meter that loses every other reading looks hourly, which would halve its use. So a
finer step is accepted after a few readings, and a coarser one only after a day and a half.
"""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Ints
from features.calendar import PERIOD_MINUTES

MAX_STEP_MINUTES = 60
MIN_GAPS_TO_PROVE = 8
MIN_MINUTES_TO_PROVE_COARSER = 36 * 60
MIN_SPARSE_MINUTES = 12 * 60


@dataclass(frozen=True)
class MeterIntervals:
    """Each reading's grid, in minutes: it should start where `minute % step == phase`."""

    step: Ints
    phase: Ints
    is_proven: Bools  # the spacing itself shows this step
    is_too_sparse: Bools  # wider than the step: too evenly for gaps, too briefly for a new step


def infer_intervals(
    unit: Ints, minute: Ints, known_step: Ints, known_phase: Ints, likely_step: Ints | int = 0
) -> MeterIntervals:
    """Return the grid of each reading. Rows are distinct, and sorted by unit and minute.

    `known_*` is by unit, with 0 for none. `likely_step` is by row, and is the last resort.
    """
    is_last = np.append(unit[1:] != unit[:-1], True)
    gap = np.where(is_last, 0, np.append(np.diff(minute), 0))
    is_step = (gap > 0) & (gap <= MAX_STEP_MINUTES)
    commonest = _commonest_gap(unit[is_step], gap[is_step], len(known_step))
    usual = np.where(known_step > 0, known_step, commonest)[unit]
    has_no_step = (usual == 0) & (np.bincount(unit)[unit] > 2)
    usual = np.where(usual > 0, usual, np.where(likely_step, likely_step, PERIOD_MINUTES))

    stretch = np.cumsum(np.append(True, gap[1:] != gap[:-1])) - 1
    gaps = np.bincount(stretch)[stretch]
    is_steady = (gaps >= MIN_GAPS_TO_PROVE) & (gap <= usual)
    is_proven = is_step & (is_steady | (gaps * gap >= MIN_MINUTES_TO_PROVE_COARSER))

    # Other rows take the grid of the last proven row, or at a meter's start of the first.
    rows, end = np.arange(len(unit)), len(unit) - 1
    before = np.maximum.accumulate(np.where(is_proven, rows, 0))
    after = np.minimum.accumulate(np.where(is_proven, rows, end)[::-1])[::-1]
    has_earlier = is_proven[before] & (unit[before] == unit)
    row = np.where(has_earlier, before, after)
    has_proven_row = has_earlier | (is_proven[after] & (unit[after] == unit) & (gap != usual))
    step = np.where(has_proven_row, gap[row], usual)
    phase = np.where(has_proven_row, minute[row] % step, known_phase[unit])
    is_wide = is_step & (gap > step) & (gaps * gap >= MIN_SPARSE_MINUTES)
    is_wide[1:] |= is_wide[:-1]  # the reading that closes the stretch
    return MeterIntervals(step, phase, is_proven, (is_wide & ~is_proven) | has_no_step)


def _commonest_gap(unit: Ints, gap: Ints, units: int) -> Ints:
    """Return each unit's commonest gap, or 0. An odd one such as 17 minutes must recur to count."""
    steps = np.arange(MAX_STEP_MINUTES + 1)
    counts = np.bincount(unit * len(steps) + gap, minlength=units * len(steps)).reshape(units, -1)
    is_odd = MAX_STEP_MINUTES % np.maximum(steps, 1) > 0
    counts = np.where(is_odd & (counts < MIN_GAPS_TO_PROVE), 0, counts)
    wins_ties = (steps == PERIOD_MINUTES) & (counts > 0)
    return np.asarray((2 * counts + wins_ties).argmax(axis=1))
