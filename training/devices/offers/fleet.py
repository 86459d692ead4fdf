"""The energy that a fleet's offers will hold in all, at a stated confidence.

Devices stay away independently, which averages out, and together, as in a holiday week, which
does not. Both variances are measured on days that the model of starts had not seen.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

# The priors weigh as much as this many of the fleet's own days.
PRIOR_SHARE, PRIOR_COMMON_SD, PRIOR_DAYS = 0.85, 0.15, 10
# A few weeks rarely hold the next holiday or change of season, so this much is always allowed.
UNSEEN_SD = 0.15


@dataclass(frozen=True)
class Fleet:
    """How much of their energy one kind of device's offers turn out to hold."""

    share: float = PRIOR_SHARE  # of its `max_kwh` that an offer holds when it is there
    square_share: float = PRIOR_SHARE  # the mean of that share's square
    common_spread: float = PRIOR_COMMON_SD  # a day's shared deviation, over its mean total

    @classmethod
    def fit(cls, offers: pd.DataFrame) -> "Fleet":
        """Return the estimates from offers with their `day`, `is_there` and `there_kwh`."""
        there = offers[offers["is_there"] == 1]
        if len(there) < PRIOR_DAYS:
            return cls()
        independent = cls(
            float(there["there_kwh"].sum() / there["max_kwh"].sum()),
            float((there["there_kwh"] ** 2).sum() / (there["max_kwh"] ** 2).sum()),
        )
        moments = independent._moments(offers).assign(kwh=offers["there_kwh"])
        days = moments.groupby(offers["day"]).sum()
        excess = ((days["kwh"] - days["mean"]) ** 2).sum() - days["variance"].sum()
        observed = max(excess / (days["mean"] ** 2).sum(), 0) * len(days)
        common = (observed + PRIOR_COMMON_SD**2 * PRIOR_DAYS) / (len(days) + PRIOR_DAYS)
        return cls(independent.share, independent.square_share, float(np.sqrt(common)))

    def energy(self, offers: pd.DataFrame, confidence: float) -> dict[str, float]:
        """Return one day's total in kWh: as offered, as expected, and firm at that confidence.

        firm = mean - z sqrt(independent variance + (common_spread^2 + UNSEEN_SD^2) mean^2), where z
        is the normal quantile of `confidence`.
        """
        mean, variance = self._moments(offers).sum()
        sd = np.sqrt(variance + (self.common_spread**2 + UNSEEN_SD**2) * mean**2)
        return {
            "offered_kwh": float(offers["max_kwh"].sum()),
            "expected_kwh": float(mean),
            "firm_kwh": float(np.clip(mean - ndtri(confidence) * sd, 0, mean)),
        }

    def _moments(self, offers: pd.DataFrame) -> pd.DataFrame:
        probability, kwh = offers["probability"], offers["max_kwh"]
        mean = probability * self.share * kwh
        variance = probability * self.square_share * kwh**2 - mean**2
        return pd.DataFrame({"mean": mean, "variance": variance})
