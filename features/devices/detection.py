"""From a device's readings to its runs.

After section 5.2 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017),
whose thresholds were set by hand. `readings` has `unit_id`, `ts`, `step_minutes` and `kwh`.
"""

from datetime import datetime

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.devices.cycles import STEP_MINUTES

SPIKE_READINGS = 2
SPIKE_RATIO = 3  # to the power that the device seldom passes while it works
STANDBY_QUANTILE = 0.2
NOISE_KW = 0.005  # a rise below this is never work
BINS = np.linspace(0, np.log1p(50 / NOISE_KW), 97)


def detect_cycles(
    readings: pd.DataFrame, learn_before: datetime, longest_pause_minutes: float = 20
) -> pd.DataFrame:
    """Each stretch above the off threshold that reaches the on threshold, pauses included.

    Thresholds come from the readings before `learn_before`. `slices_kwh` is the run's energy in
    each half hour from its start. A run that meets a gap, or the end of the readings, has no end
    or energy, because it may have gone on.
    """
    rows = readings.dropna(subset="kwh").sort_values(["unit_id", "ts"], ignore_index=True)
    device, unit_ids = pd.factorize(rows["unit_id"])
    step = rows["step_minutes"].to_numpy(float)
    minute = rows["ts"].to_numpy("datetime64[s]").astype(float) / 60
    kw = rows["kwh"].to_numpy(float) * 60 / step
    is_past = (rows["ts"] < learn_before).to_numpy()
    follows = (np.diff(device, prepend=-1) == 0) & (minute == np.roll(minute + step, 1))

    off_kw, _ = thresholds(kw[is_past], device[is_past], len(unit_ids))
    kw = _without_spikes(kw, device, is_past & (kw > off_kw[device]))
    off_kw, on_kw = thresholds(kw[is_past], device[is_past], len(unit_ids))

    active = np.flatnonzero(kw > off_kw[device])
    pause = minute[active] - np.roll((minute + step)[active], 1)
    stretch = np.cumsum(~follows)
    is_first = (np.diff(stretch[active], prepend=0) != 0) | (pause > longest_pause_minutes)
    first, last = active[is_first], active[np.roll(is_first, -1)]
    reached_on = np.append(0, np.cumsum(kw >= on_kw[device]))
    is_run = reached_on[last + 1] > reached_on[first]
    first, last = first[is_run], last[is_run]

    kwh = np.maximum(kw, 0) * step / 60
    slices = _slices(kwh, minute, step, first, last)
    has_end = np.append(follows, False)[last + 1]
    end = rows["ts"].array[last] + pd.to_timedelta(step[last], unit="min")
    runs = pd.DataFrame(
        {
            "unit_id": unit_ids[device[first]],
            "start": rows["ts"].array[first],
            "end": end.where(has_end),
            "kwh": np.where(has_end, [part.sum() for part in slices], np.nan),
        }
    )
    return runs.assign(slices_kwh=pd.Series(slices, dtype=object))


def thresholds(kw: Floats, device: Ints, devices: int) -> tuple[Floats, Floats]:
    """Each device's off and on power, infinite if it never rose above standby.

    Otsu's method on the logarithm of power splits standby from work, and then the low part of
    work, such as a drum or a pump, from the high.
    """
    standby = pd.Series(kw).groupby(device).quantile(STANDBY_QUANTILE).reindex(range(devices))
    standby_kw = standby.fillna(np.inf).to_numpy()
    level = np.log1p(np.maximum(kw - standby_kw[device], 0) / NOISE_KW)
    size = len(BINS) - 1
    cell = device * size + np.minimum(np.digitize(level, BINS) - 1, size - 1)
    counts = np.bincount(cell, minlength=devices * size).reshape(devices, size)
    # A long idle spell must not outweigh the few readings of work, so counts are flattened.
    high = _otsu(np.sqrt(counts))
    low = _otsu(counts * (np.arange(size) < high[:, None]))
    low_kw, high_kw = (np.maximum(np.expm1(BINS[edge]), 1) * NOISE_KW for edge in (low, high))
    return standby_kw + low_kw, standby_kw + high_kw


def _otsu(counts: Floats | Ints) -> Ints:
    """For each row, the first bin of the upper class: midway, if the classes are far apart."""
    level = np.arange(counts.shape[1])
    below, below_sum = counts.cumsum(axis=1), (counts * level).cumsum(axis=1)
    total, total_sum = below[:, -1:], below_sum[:, -1:]
    apart = (total_sum * below - below_sum * total) ** 2 / np.maximum(below * (total - below), 1e-9)
    apart = np.where((below > 0) & (below < total), apart, 0)
    is_best = (apart == apart.max(axis=1, keepdims=True, initial=0)) & (apart > 0)
    return np.asarray((is_best @ level) // np.maximum(is_best.sum(axis=1), 1) + 1)


def _without_spikes(kw: Floats, device: Ints, is_working: Bools) -> Floats:
    """A brief reading far above the device's working power takes the value before it."""
    working = pd.Series(kw[is_working]).groupby(device[is_working]).quantile(0.95)
    is_high = pd.Series(kw > SPIKE_RATIO * working.reindex(device).to_numpy())
    length = is_high.groupby((~is_high).cumsum()).transform("sum")
    kept = pd.Series(kw).mask(is_high & (length <= SPIKE_READINGS))
    return np.asarray(kept.groupby(device).ffill().fillna(0))


def _slices(kwh: Floats, minute: Floats, step: Floats, first: Ints, last: Ints) -> list[Floats]:
    if not len(first):
        return []
    # Read off the running total at each half hour, with the readings laid end to end.
    elapsed, total = np.append(0, np.cumsum(step)), np.append(0, np.cumsum(kwh))
    counts = np.ceil((minute[last] + step[last] - minute[first]) / STEP_MINUTES).astype(int)
    run = np.repeat(np.arange(len(first)), counts)
    opens = elapsed[first][run] + STEP_MINUTES * (
        np.arange(len(run)) - (counts.cumsum() - counts)[run]
    )
    closes = np.minimum(opens + STEP_MINUTES, elapsed[last + 1][run])
    slices = np.interp(closes, elapsed, total) - np.interp(opens, elapsed, total)
    return np.split(slices, counts.cumsum()[:-1])
