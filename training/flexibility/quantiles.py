"""The levels that are forecast, and how a forecast of them is scored."""

import numpy as np

from features.arrays import Bools, Floats

LEVELS: Floats = np.arange(1, 20) / 20
MEDIAN = len(LEVELS) // 2


def possible(quantiles_kwh: Floats, can_export: Bools) -> Floats:
    """Put the last axis in order, and lift it to zero where there is nothing to export.

    Sorting never raises the pinball loss (Chernozhukov, Fernandez-Val and Galichon, "Quantile and
    Probability Curves Without Crossing").
    """
    floor_kwh = np.where(can_export, -np.inf, 0.0)
    return np.maximum(np.sort(quantiles_kwh, axis=-1), floor_kwh[..., None])


def pinball_kwh(quantiles_kwh: Floats, actual_kwh: Floats) -> Floats:
    """The mean over levels p of max(p e, (p - 1) e), where e is the actual less the quantile."""
    error_kwh = actual_kwh[..., None] - quantiles_kwh
    return np.asarray(np.maximum(LEVELS * error_kwh, (LEVELS - 1) * error_kwh).mean(axis=-1))


def is_in_band(quantiles_kwh: Floats, actual_kwh: Floats) -> Bools:
    """Whether the actual lies from the 5% to the 95% quantile."""
    return (quantiles_kwh[..., 0] <= actual_kwh) & (actual_kwh <= quantiles_kwh[..., -1])
