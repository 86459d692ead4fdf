"""A home's routine load: its mean and its strongest Fourier modes.

Gaps are filled with random draws, which serve the Fourier fit and never a payment.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from features.arrays import Floats, Ints

BINS = 64

WEEK_DAYS = 7
Z_95 = 1.96
RESOLUTION_KWH = 1e-3  # a smaller residual is rounding, whatever its pattern


def fill_gaps(kwh: Floats, burn_in: int, seed: int) -> Floats:
    """Return home x day x clock slot, with each NaN drawn from the home's readings at that slot.

    Each gap has a Metropolis-Hastings chain, which starts at a random reading and makes normal
    jumps over the readings' histogram p. A jump from x to y is accepted when u < p(y) / p(x).
    Random numbers belong to the day and slot, so a home's draws do not depend on the other homes.
    """
    filled = kwh.copy()
    is_gap = np.isnan(kwh)
    if not is_gap.any():
        return filled
    _, days, slots = kwh.shape
    home, day, slot = np.nonzero(is_gap)
    gappy, target = np.unique(home * slots + slot, return_inverse=True)
    readings = np.sort(kwh[gappy // slots, :, gappy % slots], axis=1)  # NaN sorts last
    is_never_read = np.isnan(readings[:, 0])
    mean_kwh = np.nansum(kwh, axis=(1, 2)) / np.isfinite(kwh).sum(axis=(1, 2)).clip(1)
    readings[is_never_read, 0] = mean_kwh[gappy[is_never_read] // slots]

    count = np.isfinite(readings).sum(axis=1)
    low = readings[:, 0]
    bin_kwh = (np.nanmax(readings, axis=1) - low) / BINS
    # The chain moves in units of one bin, the lowest reading being at 0.
    positions = (readings - low[:, None]) / np.where(bin_kwh > 0, bin_kwh, 1)[:, None]
    positions = np.minimum(positions, BINS - 0.5)
    log_density = _log_histograms(positions)
    jump_size = np.nanstd(positions, axis=1)[target]

    def log_density_at(position: Floats) -> Floats:
        column = np.clip(np.floor(position), -1, BINS).astype(np.intp) + 1
        return np.asarray(log_density[target, column])

    rng, cell = np.random.default_rng(seed), day * slots + slot
    start: Ints = (rng.random(days * slots)[cell] * count[target]).astype(np.intp)
    position = positions[target, start]
    for _ in range(burn_in + 1):
        proposed = position + jump_size * rng.standard_normal(days * slots, np.float32)[cell]
        log_u = -rng.standard_exponential(days * slots)[cell]
        is_accepted = log_u < log_density_at(proposed) - log_density_at(position)
        position = np.where(is_accepted, proposed, position)
    filled[is_gap] = low[target] + position * bin_kwh[target]
    return filled


def _log_histograms(positions: Floats) -> Floats:
    """Return log counts, row x bin, with an empty bin at each end for jumps out of the range."""
    row, column = np.nonzero(np.isfinite(positions))
    cells = row * (BINS + 2) + positions[row, column].astype(np.intp) + 1
    counts = np.bincount(cells, minlength=len(positions) * (BINS + 2))
    with np.errstate(divide="ignore"):
        return np.log(counts.reshape(-1, BINS + 2).astype(np.float32))


def fourier_model(kwh: Floats, max_autocorrelated_pct: float) -> Floats:
    """Return the routine load in kWh, from a home x day x step array without gaps."""
    homes, days, steps = kwh.shape
    # A weekly habit needs whole weeks to show, so the last is padded with median days.
    typical = [
        np.quantile(kwh[:, day % WEEK_DAYS :: WEEK_DAYS], 0.5, 1, method="lower", keepdims=True)
        for day in range(days, days + -days % WEEK_DAYS)
    ]
    series = np.concatenate([kwh, *typical], axis=1).reshape(homes, -1).astype(np.float64)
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
