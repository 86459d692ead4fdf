"""What a bid would earn after customers are paid, and the reward and volumes that earn most."""

from dataclasses import dataclass, replace

import numpy as np

from features.arrays import Floats
from market.bidding.volume import Paths, best_volumes, earned_kwh
from market.products.product import Product
from market.products.strikes import StrikeRecord


@dataclass(frozen=True)
class Bid:
    """Volumes to bid, and what may follow if customers are offered one reward."""

    product: Product
    revenue_per_kwh: float  # the operator's price
    reward_per_kwh: float  # the customers'
    delivered: Paths
    paid_kwh: Floats  # path: what customers are paid for, over the whole window
    kwh: Floats  # half hour

    @property
    def earned_kwh(self) -> Floats:
        """The revenue at a price of 1 per kWh, as path x half hour."""
        return earned_kwh(self.product.curve, self.delivered.kwh, self.kwh)

    @property
    def cost(self) -> Floats:
        """What customers are paid on each path. With no bid, no event is called."""
        return self.reward_per_kwh * self.paid_kwh if self.kwh.any() else 0 * self.paid_kwh

    @property
    def margin(self) -> Floats:
        """The whole window's margin on each path."""
        return np.asarray(self.revenue_per_kwh * self.earned_kwh.sum(axis=1) - self.cost)

    @property
    def break_even_per_kwh(self) -> float:
        """The operator's price at which the expected margin of a bid for something is zero."""
        return float(self.cost.mean() / self.earned_kwh.sum(axis=1).mean())


def best_bid(choices: list[Bid], risk: float, record: StrikeRecord) -> tuple[Bid, float | None]:
    """Return the bid with the most expected margin, among those at some rewards and at any volumes.

    The volumes of the `choices` are ignored. If every bid for something would lose money, the best
    is for nothing, and the second result is the least price at which one would break even. Where a
    price or the reward is NaN there must be one choice, which takes the volumes with most revenue.
    """
    bids = [
        replace(bid, kwh=best_volumes(bid.product, bid.delivered, risk, record)) for bid in choices
    ]
    if not (offered := [bid for bid in bids if bid.kwh.any()]):
        return bids[0], None
    best = max(offered, key=lambda bid: bid.margin.mean())
    if best.margin.mean() < 0:
        return replace(best, kwh=0 * best.kwh), min(bid.break_even_per_kwh for bid in offered)
    return best, None
