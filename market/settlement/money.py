"""Money in whole pennies, so that every total is the sum of its parts."""

import numpy as np

from features.arrays import Floats


def pennies(amount: Floats) -> Floats:
    """To the nearest penny, halves up. An unknown amount stays unknown."""
    # The first rounding keeps 14.5 from arriving as 14.499999.
    return np.asarray(np.floor(np.round(amount * 100, 4) + 0.5))


def share_pennies(amounts: Floats) -> Floats:
    """Pennies for each amount that add up to the rounded total. The largest remainders go up."""
    exact = np.round(amounts * 100, 4)
    whole = np.floor(exact)
    spare = pennies(np.asarray(amounts.sum())) - whole.sum()
    rank = np.argsort(whole - exact, kind="stable").argsort()
    return np.asarray(whole + (rank < spare) if np.isfinite(spare) else whole)
