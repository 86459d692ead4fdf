"""What an imbalance costs: its volume times the gap between the regulating and spot prices.

Equation 6.5 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017).
"""

from dataclasses import dataclass, replace

import numpy as np

from features.arrays import Floats, Ints
from market.scheduling.prices import Prices


@dataclass(frozen=True)
class Imbalance:
    """For each interval, the volume and the premium on each MWh of it.

    The premium is `short + short_slope * volume` when the system is short, and likewise when it
    is long. None of the four is negative, so the cost is convex in the volume.
    """

    mwh: Floats
    short: Floats
    long: Floats
    short_slope: Floats
    long_slope: Floats

    @classmethod
    def by_volume(cls, prices: Prices) -> "Imbalance":
        """Every MWh counts alike, so the cost is the volume."""
        ones = np.ones_like(prices.imbalance_mwh)
        return cls(prices.imbalance_mwh, ones, ones, 0 * ones, 0 * ones)

    @classmethod
    def as_published(cls, prices: Prices) -> "Imbalance":
        """At the published prices, which the offers are too small to move.

        Only one side of an interval has a price. The other takes that side's mean premium.
        """
        mwh, premium = prices.imbalance_mwh, np.abs(prices.imbalance_per_mwh - prices.spot_per_mwh)
        is_regulated = prices.has_imbalance & (mwh != 0)

        def side(sign: int) -> Floats:
            is_on_side = is_regulated & (np.sign(mwh) == sign)
            like = premium[is_on_side if is_on_side.any() else is_regulated]
            return np.where(is_on_side, premium, like.mean() if like.size else 0)

        flat = np.zeros_like(mwh)
        return cls(np.where(prices.has_imbalance, mwh, np.nan), side(1), side(-1), flat, flat)

    def __getitem__(self, at: Ints | slice) -> "Imbalance":
        return Imbalance(
            self.mwh[at], self.short[at], self.long[at], self.short_slope[at], self.long_slope[at]
        )

    def without(self, load_mwh: Floats) -> "Imbalance":
        return replace(self, mwh=self.mwh - load_mwh)

    def premium(self, mwh: Floats) -> Floats:
        when_long = np.where(mwh < 0, self.long - self.long_slope * mwh, 0)
        return np.where(mwh > 0, self.short + self.short_slope * mwh, when_long)

    def cost(self, mwh: Floats) -> Floats:
        return np.asarray(np.abs(mwh) * self.premium(mwh))

    def marginal(self, mwh: Floats) -> Floats:
        """The cost of one more MWh of demand."""
        return np.where(
            mwh >= 0, self.short + 2 * self.short_slope * mwh, 2 * self.long_slope * mwh - self.long
        )

    def saving(self, added_mwh: Floats) -> float:
        """The fall in cost when this demand is added to each interval."""
        return float((self.cost(self.mwh) - self.cost(self.mwh + added_mwh))[added_mwh != 0].sum())
