"""Payment curves: the share of the agreed fee that a share of the agreed volume earns."""

from itertools import pairwise
from typing import Self

import numpy as np
from pydantic import ConfigDict, FiniteFloat, RootModel, model_validator

from features.arrays import Floats

# Delivering exactly a threshold must not fail on a float's last digit.
TOLERANCE = 1e-6


class PaymentCurve(RootModel[tuple[tuple[FiniteFloat, FiniteFloat], ...]]):
    """Points of (delivered share, payment factor), joined by straight lines and flat beyond.

    Two points at one share make a step, and that share earns the later factor.
    """

    model_config = ConfigDict(frozen=True)

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if len(self.root) < 2 or any(b[0] < a[0] or b[1] < a[1] for a, b in pairwise(self.root)):
            raise ValueError("give two or more [share, factor] points, in which neither falls")
        return self

    def factor(self, delivered_share: Floats | float) -> Floats:
        """Return the payment factor for each ratio of delivered to agreed volume."""
        shares, factors = np.array(self.root).T
        steps = (np.diff(shares, append=np.inf) == 0) * np.diff(factors, append=0)
        lines = np.interp(delivered_share, shares, factors - np.append(0, steps[:-1].cumsum()))
        is_past = np.asarray(delivered_share)[..., None] >= shares - TOLERANCE
        return np.asarray(lines + is_past @ steps)
