"""Bands about a forecast, from its own earlier errors.

A band is a recent mean absolute error (MAE) times a multiple. The multiple is tracked: it grows
after a day on which too many half hours fell outside the band, and shrinks after one with too few
(Angelopoulos, Candes and Tibshirani, "Conformal PID Control for Time Series Prediction").
"""

import numpy as np

from features.arrays import Floats

COVERAGE = 0.9
# By coverage, the multiple before any day is scored. Errors' tails are a little heavy.
FIRST_MULTIPLES = {0.5: 0.8, COVERAGE: 2.15}
STEP = 0.1  # in the multiple's logarithm, for a day's share of misses less the stated share
HALF_LIFE_DAYS = 14
SMOOTHING_SD_SLOTS = 2
MIN_DAYS = 5
# The whole day's errors count for a time of day that has none near it.
ALL_DAY_WEIGHT = 0.001


def recent_mae(errors: Floats, delay_days: int) -> Floats:
    """Return each day's MAE as day x half hour, from errors at least `delay_days` older.

    `errors` has that shape, and may have gaps. A day is NaN until `MIN_DAYS` days have errors.
    """
    from scipy.ndimage import gaussian_filter1d  # late, to spare a bid the import

    is_known, days = np.isfinite(errors), np.arange(len(errors))
    age = days[:, None] - days - delay_days
    weights = (age >= 0) * 0.5 ** (np.abs(age) / HALF_LIFE_DAYS)
    total, count = (
        weights @ gaussian_filter1d(each, SMOOTHING_SD_SLOTS, mode="nearest")
        + weights @ each.mean(axis=1, keepdims=True) * ALL_DAY_WEIGHT
        for each in (np.abs(np.nan_to_num(errors), dtype=float), is_known.astype(float))
    )
    has_enough = (age >= 0) @ is_known.any(axis=1).astype(int) >= MIN_DAYS
    return np.asarray(total / np.where(has_enough[:, None], count, np.nan))


def half_widths(errors: Floats, delay_days: int, coverage: float = COVERAGE) -> Floats:
    """Return how far each day's band reaches either side of its forecast, as `recent_mae` is."""
    widths, multiple = recent_mae(errors, delay_days), FIRST_MULTIPLES[coverage]
    is_scored = np.isfinite(errors + widths)
    for day in range(delay_days, len(errors)):
        scored = day - delay_days
        misses = (np.abs(errors[scored]) > widths[scored]).sum()
        multiple *= np.exp(
            STEP * (misses - (1 - coverage) * is_scored[scored].sum()) / errors.shape[1]
        )
        widths[day] *= multiple
    return widths


def held_pct(errors: Floats, widths: Floats) -> Floats:
    """Return the percentage of each day's half hours inside the band, or NaN if none is scored."""
    scored = np.isfinite(errors + widths).sum(axis=-1)
    return np.asarray(
        100 * (np.abs(errors) <= widths).sum(axis=-1) / np.where(scored, scored, np.nan)
    )
