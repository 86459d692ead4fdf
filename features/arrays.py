"""The array types that the models pass around, and small functions that many of them share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.floating[Any]]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]
Texts = NDArray[np.object_]
Dates = NDArray[np.datetime64]


def ragged_index(counts: Ints) -> tuple[Ints, Ints]:
    """Return each item's list and its place in it, for lists of these lengths laid end to end."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def percent(part: float, whole: float) -> float:
    """Return `part` as a percentage of `whole`, or NaN if that is zero."""
    return float(100 * part / whole) if whole else np.nan
