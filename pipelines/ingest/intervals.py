"""Work out how long each reading lasts, from the spacing of a meter's readings.

A half-hourly meter that loses every other reading looks hourly, and believing so would halve its
use. So a finer step is believed quickly, and a coarser one only when it lasts.
"""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Ints

MAX_STEP_MINUTES = 60
DEFAULT_STEP = 30
GAPS_TO_BELIEVE = 8
MINUTES_TO_BELIEVE_COARSER = 36 * 60
MINUTES_TO_DOUBT = 12 * 60


@dataclass(frozen=True)
class MeterIntervals:
    """For each reading: it should start where `minute % step == phase`."""

    step: Ints
    phase: Ints
    is_proven: Bools  # the spacing itself shows this step
    is_doubtful: Bools  # spaced wider than the step, too evenly for gaps and too briefly to trust


def infer_intervals(
    unit: Ints, minute: Ints, known_step: Ints, known_phase: Ints, likely_step: Ints | int = 0
) -> MeterIntervals:
    """Rows are distinct, and sorted by unit and minute. `known_*` is by unit, with 0 for none.

    `likely_step` is by row, and serves where nothing else shows a step.
    """
    is_last = np.append(unit[1:] != unit[:-1], True)
    gap = np.where(is_last, 0, np.append(np.diff(minute), 0))
    is_step = (gap > 0) & (gap <= MAX_STEP_MINUTES)
    commonest = _commonest_gap(unit[is_step], gap[is_step], len(known_step))
    usual = np.where(known_step > 0, known_step, commonest)[unit]
    is_too_sparse = (usual == 0) & (np.bincount(unit)[unit] > 2)
    usual = np.where(usual > 0, usual, np.where(likely_step, likely_step, DEFAULT_STEP))

    stretch = np.cumsum(np.append(True, gap[1:] != gap[:-1])) - 1
    gaps = np.bincount(stretch)[stretch]
    is_proven = is_step & (
        ((gaps >= GAPS_TO_BELIEVE) & (gap <= usual)) | (gaps * gap >= MINUTES_TO_BELIEVE_COARSER)
    )

    # Other rows take the grid of the last proven row, or at a meter's start of the first.
    rows, end = np.arange(len(unit)), len(unit) - 1
    before = np.maximum.accumulate(np.where(is_proven, rows, 0))
    after = np.minimum.accumulate(np.where(is_proven, rows, end)[::-1])[::-1]
    has_earlier = is_proven[before] & (unit[before] == unit)
    row = np.where(has_earlier, before, after)
    has_witness = has_earlier | (is_proven[after] & (unit[after] == unit) & (gap != usual))
    step = np.where(has_witness, gap[row], usual)
    phase = np.where(has_witness, minute[row] % step, known_phase[unit])
    is_wide = is_step & (gap > step) & (gaps * gap >= MINUTES_TO_DOUBT)
    is_wide[1:] |= is_wide[:-1]  # the reading that closes the stretch
    return MeterIntervals(step, phase, is_proven, (is_wide & ~is_proven) | is_too_sparse)


def _commonest_gap(unit: Ints, gap: Ints, units: int) -> Ints:
    """Each unit's commonest gap, or 0. An odd one such as 17 minutes must recur to count."""
    steps = np.arange(MAX_STEP_MINUTES + 1)
    counts = np.bincount(unit * len(steps) + gap, minlength=units * len(steps)).reshape(units, -1)
    is_odd = MAX_STEP_MINUTES % np.maximum(steps, 1) > 0
    counts = np.where(is_odd & (counts < GAPS_TO_BELIEVE), 0, counts)
    wins_ties = (steps == DEFAULT_STEP) & (counts > 0)
    return np.asarray((2 * counts + wins_ties).argmax(axis=1))
