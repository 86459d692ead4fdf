"""The quantile levels that are forecast, and what keeps a forecast of them coherent."""

import numpy as np

from features.arrays import Bools, Floats

LEVELS: Floats = np.arange(1, 20) / 20
MEDIAN = len(LEVELS) // 2


def rearranged(quantiles_kwh: Floats, can_export: Bools) -> Floats:
    """Return the quantiles sorted along the last axis, and not below zero unless `can_export`.

    Sorting never raises the pinball loss (Chernozhukov, Fernandez-Val and Galichon, "Quantile and
    Probability Curves Without Crossing").
    """
    floor_kwh = np.where(can_export, -np.inf, 0.0)
    return np.maximum(np.sort(quantiles_kwh, axis=-1), floor_kwh[..., None])
