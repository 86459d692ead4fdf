"""Champion and challenger: the rule for replacing the design in force."""

import math
from collections.abc import Mapping

# A smaller win is as likely to be luck, and every change of design unsettles the baselines.
MIN_GAIN = 0.01


def select_champion(
    champion: str, losses: Mapping[str, float], is_calibrated: Mapping[str, bool]
) -> str:
    """Return the best calibrated design that beats the champion by `MIN_GAIN`, or the champion."""
    to_beat = (1 - MIN_GAIN) * losses.get(champion, math.inf)
    better = [name for name, loss in losses.items() if loss < to_beat and is_calibrated[name]]
    return min(better, key=losses.__getitem__, default=champion)
