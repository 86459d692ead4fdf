"""Money in whole pence, so that every total is the sum of its parts."""

import numpy as np

from features.arrays import Floats


def round_to_pence(amount: Floats) -> Floats:
    """Return amounts of the main currency unit in whole pence, halves up. NaN stays NaN."""
    # The first rounding keeps 14.5 from arriving as 14.499999.
    return np.asarray(np.floor(np.round(amount * 100, 4) + 0.5))


def apportion_pence(amounts: Floats) -> Floats:
    """Return whole pence for each amount that add up to the rounded total, by largest remainder."""
    exact = np.round(amounts * 100, 4)
    whole = np.floor(exact)
    spare = round_to_pence(np.asarray(amounts.sum())) - whole.sum()
    rank = np.argsort(whole - exact, kind="stable").argsort()
    return np.asarray(whole + (rank < spare) if np.isfinite(spare) else whole)
