"""The energy that a fleet's offers will really hold, at a stated confidence.

Devices fail to appear one by one, which averages out, and all together, as in a holiday week,
which does not. Both spreads are measured on days that the model of starts had not seen.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.special import ndtri

# Assumed until the fleet's own days outweigh them.
FIRST_SHARE, FIRST_COMMON_SPREAD, PRIOR_DAYS = 0.85, 0.15, 10
# A few weeks rarely hold the next holiday or change of season, so this much is always allowed.
UNSEEN_SPREAD = 0.15


@dataclass(frozen=True)
class Fleet:
    share: float = FIRST_SHARE  # of its `max_kwh` that an offer holds when it is there
    square_share: float = FIRST_SHARE  # the mean of that share's square
    common_spread: float = FIRST_COMMON_SPREAD  # of a day's total, as a share of it

    @classmethod
    def fit(cls, offers: pd.DataFrame) -> "Fleet":
        """From offers with their `day`, `is_there` and `there_kwh`."""
        there = offers[offers["is_there"] == 1]
        if len(there) < PRIOR_DAYS:
            return cls()
        alone = cls(
            float(there["there_kwh"].sum() / there["max_kwh"].sum()),
            float((there["there_kwh"] ** 2).sum() / (there["max_kwh"] ** 2).sum()),
        )
        days = alone._moments(offers).assign(kwh=offers["there_kwh"]).groupby(offers["day"]).sum()
        excess = (((days["kwh"] - days["mean"]) ** 2).sum() - days["variance"].sum()) / (
            days["mean"] ** 2
        ).sum()
        common = (max(excess, 0) * len(days) + FIRST_COMMON_SPREAD**2 * PRIOR_DAYS) / (
            len(days) + PRIOR_DAYS
        )
        return cls(alone.share, alone.square_share, float(np.sqrt(common)))

    def energy(self, offers: pd.DataFrame, confidence: float) -> dict[str, float]:
        """One day's offers in all: as offered, as expected, and the least at that confidence."""
        mean, variance = self._moments(offers).sum()
        spread = np.sqrt(variance + (self.common_spread**2 + UNSEEN_SPREAD**2) * mean**2)
        return {
            "offered_kwh": float(offers["max_kwh"].sum()),
            "expected_kwh": float(mean),
            "firm_kwh": float(np.clip(mean - ndtri(confidence) * spread, 0, mean)),
        }

    def _moments(self, offers: pd.DataFrame) -> pd.DataFrame:
        chance, kwh = offers["probability"], offers["max_kwh"]
        mean = chance * self.share * kwh
        return pd.DataFrame(
            {"mean": mean, "variance": chance * self.square_share * kwh**2 - mean**2}
        )
