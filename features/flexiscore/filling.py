"""Fill gaps with Metropolis-Hastings draws. They serve the Fourier fit, and never a payment."""

import numpy as np

from features.arrays import Floats, Ints

BINS = 64


def fill_gaps(kwh: Floats, burn_in: int, seed: int) -> Floats:
    """Return home x day x clock slot, with each NaN drawn from the home's readings at that slot.

    Each gap has its own chain, which starts at a random reading and makes normal jumps over the
    readings' histogram p. A jump from x to y is accepted when log u < log p(y) - log p(x). Random
    numbers belong to the day and slot, so a home's draws do not depend on the other homes.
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
