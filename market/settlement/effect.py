"""The true effect of events, by difference in differences against control homes."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import t as student

from features.arrays import Bools, Floats

MIN_HOMES = 3


@dataclass(frozen=True)
class Effect:
    kwh: float
    low_kwh: float
    high_kwh: float


def is_estimable(response_kwh: Floats, is_control: Bools) -> Bools:
    """Event: it has enough homes on both sides."""
    is_seen = np.isfinite(response_kwh)
    fewer = np.minimum(is_seen[:, is_control].sum(axis=1), is_seen[:, ~is_control].sum(axis=1))
    return np.asarray(fewer >= MIN_HOMES)


def effect(response_kwh: Floats, is_control: Bools, confidence: float) -> Effect:
    """The participants' total response, less what their number of controls seemed to give.

    `response_kwh` is event x home: apparent delivery against a baseline, NaN for a home that
    was not measured. Weather and the baseline's own bias show in both groups, and cancel. Homes
    are the independent samples, so one that is in many events counts once. For one event the
    interval is Welch's.
    """
    rows = response_kwh[is_estimable(response_kwh, is_control)]
    if not len(rows):
        return Effect(np.nan, np.nan, np.nan)
    treated, controls = rows[:, ~is_control].astype(float), rows[:, is_control].astype(float)
    homes = np.isfinite(treated).sum(axis=1, keepdims=True)
    totals, variances, freedoms = [], [], []
    for arm in (treated, controls):
        mean = np.nanmean(arm, axis=1, keepdims=True)
        weight = homes / np.isfinite(arm).sum(axis=1, keepdims=True)
        influence = np.nansum(weight * (arm - mean), axis=0)
        count = np.isfinite(arm).any(axis=0).sum()
        totals.append(float((homes * mean).sum()))
        variances.append((influence**2).sum() * count / (count - 1))
        freedoms.append(count - 1)
    kwh, variance = totals[0] - totals[1], sum(variances)
    if variance == 0:
        return Effect(kwh, kwh, kwh)
    freedom = variance**2 / sum(v**2 / f for v, f in zip(variances, freedoms, strict=True))
    margin = float(student.ppf((1 + confidence) / 2, freedom) * np.sqrt(variance))
    return Effect(kwh, kwh - margin, kwh + margin)
