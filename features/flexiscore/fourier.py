"""A home's routine load: its mean and its strongest Fourier modes."""

from functools import lru_cache

import numpy as np
from scipy import fft

from features.arrays import Floats, Ints

WEEK_DAYS = 7
Z_95 = 1.96
RESOLUTION_KWH = 1e-3  # a smaller residual is rounding, whatever its pattern


def fourier_model(kwh: Floats, max_autocorrelated_pct: float) -> Floats:
    """Return the routine load in kWh, from a home x day x step array without gaps."""
    homes, days, steps = kwh.shape
    series = _in_whole_weeks(kwh).reshape(homes, -1).astype(np.float64)
    length = series.shape[1]
    spectrum = fft.rfft(series)
    power = np.abs(spectrum) ** 2 / length
    power[:, 0] = 0

    # With every mode kept, any load would be its own model, so at most half may be kept.
    strongest = np.argsort(-power, axis=1)[:, : length // 4]
    counts = _modes_to_keep(power, strongest, length, WEEK_DAYS * steps, max_autocorrelated_pct)
    is_kept = np.zeros(spectrum.shape, bool)
    np.put_along_axis(is_kept, strongest, np.arange(strongest.shape[1]) < counts[:, None], axis=1)
    is_kept[:, 0] = True
    model = fft.irfft(spectrum * is_kept, length).reshape(homes, -1, steps)
    return np.array(model[:, :days], np.float32)


def _in_whole_weeks(kwh: Floats) -> Floats:
    """Pad the last week with median days, as a weekly habit needs whole weeks to show."""
    days = kwh.shape[1]
    typical = [
        np.quantile(kwh[:, day % WEEK_DAYS :: WEEK_DAYS], 0.5, 1, method="lower", keepdims=True)
        for day in range(days, days + -days % WEEK_DAYS)
    ]
    return np.concatenate([kwh, *typical], axis=1)


def _modes_to_keep(power: Floats, strongest: Ints, length: int, lags: int, max_pct: float) -> Ints:
    """Return each home's fewest modes that leave at most `max_pct` of the lags autocorrelated.

    Failing that, it is the count with the lowest share. A count is skipped while the residual still
    repeats weekly, since one sharp load on a timer shows at too few lags to raise the share. The
    residual's circular autocovariance is a sum of one cosine for each mode left in it, so trying
    the next count takes a subtraction and no transform.
    """
    homes, max_count = strongest.shape
    cosines = _cosines(length, lags)
    covariance = fft.irfft(power, length)[:, : lags + 1].copy()
    best_count, best_pct = np.full(homes, max_count), np.full(homes, np.inf)
    home = np.arange(homes)
    for count in range(max_count + 1):
        bound = Z_95 / np.sqrt(length) * covariance[:, 0]
        pct = np.count_nonzero(np.abs(covariance[:, 1:]) > bound[:, None], axis=1) * 100 / lags
        pct[covariance[:, -1] > 2 * bound] += 100
        pct[covariance[:, 0] < RESOLUTION_KWH**2] = 0
        is_better = pct < best_pct[home]
        best_count[home[is_better]], best_pct[home[is_better]] = count, pct[is_better]
        if (is_done := pct <= max_pct).any():
            home, covariance = home[~is_done], covariance[~is_done]
        if count == max_count or not home.size:
            break
        mode = strongest[home, count]
        covariance -= power[home, mode][:, None] * cosines[mode]
    return best_count


@lru_cache(maxsize=1)
def _cosines(length: int, lags: int) -> Floats:
    """Return mode x lag: what a unit of power adds to the autocovariance."""
    angles = 2 * np.pi / length * np.outer(range(length // 2 + 1), range(lags + 1))
    cosines: Floats = 2 / length * np.cos(angles)
    cosines[-1] /= 2  # days have an even number of steps, so the last mode has no mirror image
    return cosines
