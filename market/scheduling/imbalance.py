"""The regulation cost of an imbalance.

For a volume v, it is the sum over intervals of |v| |regulating price - spot price| (equation 6.5 of
the thesis). That difference in price is the *premium*.
"""

from dataclasses import dataclass, replace

import numpy as np

from features.arrays import Floats, Ints
from market.scheduling.prices import Prices


@dataclass(frozen=True)
class Imbalance:
    """Each interval's volume, positive when the system is short, and its premium per MWh.

    The premium is `short + short_slope * |volume|` when the system is short, and likewise when it
    is long. None of the four is negative, so the cost is convex in the volume.
    """

    mwh: Floats
    short: Floats
    long: Floats
    short_slope: Floats
    long_slope: Floats

    @classmethod
    def by_volume(cls, prices: Prices) -> "Imbalance":
        """Return the imbalance with a premium of 1, so that its cost is its volume."""
        ones = np.ones_like(prices.imbalance_mwh)
        return cls(prices.imbalance_mwh, ones, ones, 0 * ones, 0 * ones)

    @classmethod
    def as_published(cls, prices: Prices) -> "Imbalance":
        """Return the imbalance at the published prices, which the offers are too small to move.

        Only one side of an interval has a price. The other takes that side's mean premium.
        """
        mwh, premium = prices.imbalance_mwh, np.abs(prices.imbalance_per_mwh - prices.spot_per_mwh)

        def side(sign: int) -> Floats:
            is_on_side = prices.is_regulated & (np.sign(mwh) == sign)
            known = premium[is_on_side if is_on_side.any() else prices.is_regulated]
            return np.where(is_on_side, premium, known.mean() if known.size else 0)

        flat = np.zeros_like(mwh)
        return cls(np.where(prices.has_imbalance, mwh, np.nan), side(1), side(-1), flat, flat)

    def __getitem__(self, intervals: Ints | slice) -> "Imbalance":
        return Imbalance(**{name: values[intervals] for name, values in vars(self).items()})

    def plus(self, load_mwh: Floats) -> "Imbalance":
        """Return the imbalance with this demand added to each interval."""
        return replace(self, mwh=self.mwh + load_mwh)

    def premium(self, mwh: Floats) -> Floats:
        """Return each interval's premium per MWh, if its volume were `mwh`."""
        when_long = np.where(mwh < 0, self.long - self.long_slope * mwh, 0)
        return np.where(mwh > 0, self.short + self.short_slope * mwh, when_long)

    def cost(self, mwh: Floats) -> Floats:
        """Return each interval's regulation cost, if its volume were `mwh`."""
        return np.asarray(np.abs(mwh) * self.premium(mwh))

    def marginal_cost(self, mwh: Floats) -> Floats:
        """Return the derivative of `cost`: the cost of one more MWh of demand."""
        when_long = 2 * self.long_slope * mwh - self.long
        return np.where(mwh >= 0, self.short + 2 * self.short_slope * mwh, when_long)

    def saving(self, added_mwh: Floats) -> float:
        """Return the fall in total cost when this demand is added to each interval."""
        return float((self.cost(self.mwh) - self.cost(self.mwh + added_mwh))[added_mwh != 0].sum())
