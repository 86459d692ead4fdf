"""Detect a device's cycles in its readings.

This follows section 5.2 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility"
(2017), but finds the on and off thresholds from the data.
"""

from datetime import datetime

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints, ragged_index
from features.calendar import PERIOD_MINUTES

MAX_PAUSE_MINUTES = 20
MAX_SPIKE_READINGS = 2
SPIKE_RATIO = 3  # times the 95th percentile of the device's working power
STANDBY_QUANTILE = 0.2
NOISE_KW = 0.005  # a smaller rise above standby is never work
BINS = np.linspace(0, np.log1p(50 / NOISE_KW), 97)


def detect_cycles(readings: pd.DataFrame, learn_before: datetime) -> pd.DataFrame:
    """Return `unit_id`, `start`, `end`, `kwh` and `slices_kwh` (by half hour) for each cycle.

    A cycle is a stretch above the off threshold, short pauses included, that reaches the on
    threshold. Both are learned from the readings before `learn_before`. A cycle that meets a gap
    has no end or energy. `readings` has `unit_id`, `ts`, `step_minutes` and `kwh`.
    """
    rows = readings.dropna(subset="kwh").sort_values(["unit_id", "ts"], ignore_index=True)
    device, unit_ids = pd.factorize(rows["unit_id"])
    step = rows["step_minutes"].to_numpy(float)
    minute = rows["ts"].to_numpy("datetime64[s]").astype(float) / 60
    kw = rows["kwh"].to_numpy(float) * 60 / step
    is_past = (rows["ts"] < learn_before).to_numpy()
    is_contiguous = (np.diff(device, prepend=-1) == 0) & (minute == np.roll(minute + step, 1))

    off_kw, _ = _thresholds(kw[is_past], device[is_past], len(unit_ids))
    kw = _without_spikes(kw, device, is_past & (kw > off_kw[device]))
    off_kw, on_kw = _thresholds(kw[is_past], device[is_past], len(unit_ids))

    active = np.flatnonzero(kw > off_kw[device])
    pause = minute[active] - np.roll((minute + step)[active], 1)
    stretch = np.cumsum(~is_contiguous)
    is_first = (np.diff(stretch[active], prepend=0) != 0) | (pause > MAX_PAUSE_MINUTES)
    first, last = active[is_first], active[np.roll(is_first, -1)]
    reached_on = np.append(0, np.cumsum(kw >= on_kw[device]))
    is_cycle = reached_on[last + 1] > reached_on[first]
    first, last = first[is_cycle], last[is_cycle]

    slices = _slices(np.maximum(kw, 0) * step / 60, minute, step, first, last)
    has_end = np.append(is_contiguous, False)[last + 1]
    end = rows["ts"].array[last] + pd.to_timedelta(step[last], unit="min")
    return pd.DataFrame(
        {
            "unit_id": unit_ids[device[first]],
            "start": rows["ts"].array[first],
            "end": end.where(has_end),
            "kwh": np.where(has_end, [part.sum() for part in slices], np.nan),
            "slices_kwh": pd.Series(slices, dtype=object),
        }
    )


def _thresholds(kw: Floats, device: Ints, devices: int) -> tuple[Floats, Floats]:
    """Return each device's off and on thresholds in kW, which are infinite if it has no readings.

    Otsu's method on the logarithm of power finds the on threshold, and then, below it, the off
    threshold that separates standby from light work such as turning a drum.
    """
    standby = pd.Series(kw).groupby(device).quantile(STANDBY_QUANTILE).reindex(range(devices))
    standby_kw = standby.fillna(np.inf).to_numpy()
    level = np.log1p(np.maximum(kw - standby_kw[device], 0) / NOISE_KW)
    size = len(BINS) - 1
    cell = device * size + np.minimum(np.digitize(level, BINS) - 1, size - 1)
    counts = np.bincount(cell, minlength=devices * size).reshape(devices, size)
    # The square root keeps a long idle spell from outweighing the few readings of work.
    high = _otsu(np.sqrt(counts))
    low = _otsu(counts * (np.arange(size) < high[:, None]))
    low_kw, high_kw = (np.maximum(np.expm1(BINS[edge]), 1) * NOISE_KW for edge in (low, high))
    return standby_kw + low_kw, standby_kw + high_kw


def _otsu(counts: Floats | Ints) -> Ints:
    """Return the bin that splits each histogram with the most variance between the classes."""
    level = np.arange(counts.shape[1])
    below, below_sum = counts.cumsum(axis=1), (counts * level).cumsum(axis=1)
    total, total_sum = below[:, -1:], below_sum[:, -1:]
    score = (total_sum * below - below_sum * total) ** 2 / np.maximum(below * (total - below), 1e-9)
    score = np.where((below > 0) & (below < total), score, 0)
    is_best = (score == score.max(axis=1, keepdims=True, initial=0)) & (score > 0)
    return np.asarray((is_best @ level) // np.maximum(is_best.sum(axis=1), 1) + 1)


def _without_spikes(kw: Floats, device: Ints, is_working: Bools) -> Floats:
    """Replace each brief reading far above the device's working power with the one before it."""
    working_kw = pd.Series(kw[is_working]).groupby(device[is_working]).quantile(0.95)
    is_high = pd.Series(kw > SPIKE_RATIO * working_kw.reindex(device).to_numpy())
    length = is_high.groupby((~is_high).cumsum()).transform("sum")
    kept = pd.Series(kw).mask(is_high & (length <= MAX_SPIKE_READINGS))
    return np.asarray(kept.groupby(device).ffill().fillna(0))


def _slices(kwh: Floats, minute: Floats, step: Floats, first: Ints, last: Ints) -> list[Floats]:
    """Return each cycle's kWh by half hour, interpolated from the readings' cumulative sum."""
    if not len(first):
        return []
    elapsed, total = np.append(0, np.cumsum(step)), np.append(0, np.cumsum(kwh))
    counts = np.ceil((minute[last] + step[last] - minute[first]) / PERIOD_MINUTES).astype(int)
    cycle, position = ragged_index(counts)
    opens = elapsed[first][cycle] + PERIOD_MINUTES * position
    closes = np.minimum(opens + PERIOD_MINUTES, elapsed[last + 1][cycle])
    slices = np.interp(closes, elapsed, total) - np.interp(opens, elapsed, total)
    return np.split(slices, counts.cumsum()[:-1])
