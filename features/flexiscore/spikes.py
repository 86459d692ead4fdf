"""Sudden loads that the model does not expect."""

import numpy as np

from features.arrays import Bools, Floats
from features.flexiscore.method import FlexiScoreParameters


def find_spikes(residual_kwh: Floats, is_metered: Bools, method: FlexiScoreParameters) -> Floats:
    """Home x step: the size of each spike's edge in kWh, and 0 elsewhere.

    A rising edge is placed at the first high step and a falling edge at the last. A filled step
    is never a spike. Of spikes within reach of each other the stronger stays, or else the earlier.
    """
    excess = np.maximum(residual_kwh, 0)
    if method.edge == "rising":
        edges = np.diff(excess, axis=1, prepend=np.float32(0))
    else:
        edges = -np.diff(excess, axis=1, append=np.float32(0))
    sizes = np.where(is_metered & (edges > method.threshold_kwh), edges, 0)

    is_weaker = np.zeros(sizes.shape, bool)
    for distance in range(1, max(method.neighbour_minutes // method.step_minutes, 1) + 1):
        earlier, later = sizes[:, :-distance], sizes[:, distance:]
        is_weaker[:, :-distance] |= earlier < later
        is_weaker[:, distance:] |= later <= earlier
    return np.where(is_weaker, 0, sizes)
