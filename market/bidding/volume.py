"""The volumes that earn most under a payment curve, within a risk of strikes."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Floats, Ints
from features.calendar import PERIODS_PER_HOUR
from market.products.curve import TOLERANCE, PaymentCurve
from market.products.product import BiddingRules, Product
from market.products.strikes import StrikeRecord

# Where a product has no strikes, the risk is that of earning less than this share of the fee.
SHORTFALL_FACTOR = 0.5
# The volumes that are tried lie 1% apart, as multiples of the delivery at this level.
HIGH_LEVEL, MULTIPLES = 0.99, np.geomspace(0.01, 2, 530)
BISECTIONS = 30
# A unit with little past revenue is taken to earn this many windows like the present one.
MIN_WINDOWS_AT_STAKE = 3
# The highest probability of reaching a limit, for a unit that has been warned of its strikes.
SAFE_CHANCE = 0.01
# The prices of a strike that are tried, as multiples of its price far from any limit.
STRIKE_PRICES = np.geomspace(1, 64, 10)


@dataclass(frozen=True)
class Paths:
    """Equally likely paths of what the operator will measure, positive the way that was asked."""

    kwh: Floats  # path x half hour
    days: int  # the past days whose errors they are made of

    def chance(self, share: Floats) -> Floats:
        """Return the probability of a shortfall, given the share of the paths that fall short.

        A new day is below the k-th lowest of n with probability k / (n + 1), so it is never 0.
        """
        return (share * self.days + 0.5) / (self.days + 1)


def earned_kwh(curve: PaymentCurve, delivered_kwh: Floats, bid_kwh: Floats) -> Floats:
    """Return bid x curve(delivered / bid): the revenue at a price of 1 per kWh."""
    return bid_kwh * curve.factor(delivered_kwh / np.where(bid_kwh > 0, bid_kwh, np.inf))


def strike_share(product: Product) -> float:
    """Return the share of a bid that must be delivered to avoid a strike."""
    least = product.strikes.below_factor if product.strikes else SHORTFALL_FACTOR
    shares, factors = np.array(product.curve.root).T
    return float(np.interp(least - TOLERANCE, factors, shares - TOLERANCE, -1 / TOLERANCE))


def strike_chances(product: Product, paths: Paths, bid_kwh: Floats) -> Floats:
    """Return each half hour's chance of a strike, which is 0 where nothing is bid."""
    is_struck = paths.kwh < strike_share(product) * bid_kwh
    return np.where(bid_kwh > 0, paths.chance(is_struck.mean(axis=0)), 0)


def limit_chance(product: Product, paths: Paths, bid_kwh: Floats, record: StrikeRecord) -> float:
    """Return the chance that this window takes a unit to a limit, at which it may be deregistered.

    It is 0 only if the half hours that are bid are too few to do so.
    """
    is_bid, rules = bid_kwh > 0, product.strikes
    if rules is None or is_bid.sum() < max(record.strikes_left(rules), 1):
        return 0.0
    is_struck = paths.kwh[:, is_bid] < strike_share(product) * bid_kwh[is_bid]
    return float(paths.chance(record.reaches_limit(is_struck, rules).mean()))


def allowed_kwh(rules: BiddingRules, kwh: Floats) -> Floats:
    """Return the largest bids that the rules allow at or below these volumes, or else 0."""
    kw = np.minimum(PERIODS_PER_HOUR * kwh, rules.max_kw or np.inf)
    if rules.step_kw:
        kw = np.floor(kw / rules.step_kw + TOLERANCE) * rules.step_kw
    return np.where(kw >= rules.min_kw - TOLERANCE, kw.clip(0), 0) / PERIODS_PER_HOUR


def best_volumes(
    product: Product, paths: Paths, risk: float, record: StrikeRecord | None = None
) -> Floats:
    """Return the kWh to bid in each half hour of one window, which may be 0.

    They maximise the expected revenue, while the mean chance of a strike over the half hours that
    are bid is at most `risk`. Of volumes that earn the same, the smallest wins. Given the unit's
    `record`, the revenue is net of what strikes cost: reaching a limit loses the stake, which is
    its coming revenue, and each strike uses up a share of it. The `limit_chance` is also at most
    what the product's rules tolerate.
    """
    sorted_kwh, least_share = np.sort(paths.kwh.T.astype(float)), strike_share(product)
    high_kwh = sorted_kwh[:, int(HIGH_LEVEL * len(paths.kwh))]
    # These arrays are half hour x volume, and the first volume is nothing.
    kwh = allowed_kwh(product.bidding, np.outer(high_kwh, [0, *MULTIPLES]))
    gain_kwh, struck = np.zeros((2, *kwh.shape))
    for at, own_kwh in enumerate(sorted_kwh):
        gain_kwh[at] = _mean_earned_kwh(product.curve, own_kwh, kwh[at]) - TOLERANCE * kwh[at]
        struck[at] = own_kwh.searchsorted(least_share * kwh[at]) / len(own_kwh)
    chance = np.where(kwh > 0, paths.chance(struck), 0)
    rows, excess = np.arange(len(kwh)), chance - risk * (kwh > 0)

    def within_risk(gain_kwh: Floats) -> Ints:
        # No bid is made only to dilute the risk.
        gain_kwh = np.where((kwh > 0) & (gain_kwh <= 0), -np.inf, gain_kwh)
        return _improved(gain_kwh, excess, _lagrangian_choice(gain_kwh, excess))

    best = within_risk(gain_kwh)
    if record is None or (rules := product.strikes) is None:
        return np.asarray(kwh[rows, best])
    period_kwh = max(record.earned_kwh, MIN_WINDOWS_AT_STAKE * gain_kwh[rows, best].sum())
    stake_kwh = rules.periods_at_stake * period_kwh
    cost_kwh = stake_kwh / rules.in_period * chance
    net_kwh = gain_kwh - cost_kwh
    is_warned = rules.in_period - record.in_period <= rules.warn_within
    tolerated = min(rules.tolerated_chance, SAFE_CHANCE if is_warned else 1)

    def worth_kwh(columns: Ints) -> float:
        lost = limit_chance(product, paths, kwh[rows, columns], record)
        if lost > tolerated:
            return -np.inf
        return float(net_kwh[rows, columns].sum() - stake_kwh * lost)

    # Near a limit, either bid as if strikes were dearer, or for too few half hours to reach it.
    tried = [within_risk(gain_kwh - multiple * cost_kwh) for multiple in STRIKE_PRICES]
    is_kept = np.argsort(-net_kwh[rows, tried[0]]).argsort() < record.strikes_left(rules) - 1
    tried.append(within_risk(net_kwh * is_kept[:, None]))
    return np.asarray(kwh[rows, max(tried, key=worth_kwh)])


def _lagrangian_choice(gain: Floats, excess: Floats) -> Ints:
    """Return each row's column with the most gain less a price on its excess, or else the first.

    Bisection finds the least price at which their sum is at most 0 (a Lagrangian relaxation).
    """
    low, high, best, penalty = 0.0, 1.0, np.zeros(len(gain), int), gain.max() * excess
    for _ in range(BISECTIONS):
        weight = (low + high) / 2
        chosen = ((1 - weight) * gain - weight * penalty).argmax(axis=1)
        if excess[np.arange(len(gain)), chosen].sum() <= 0:
            high, best = weight, chosen
        else:
            low = weight
    return best


def _improved(gain: Floats, excess: Floats, best: Ints) -> Ints:
    """Return these columns, greedily changed for more gain while the excesses' sum is at most 0."""
    rows = np.arange(len(gain))
    while True:
        own = excess[rows, best]
        rise = np.where(excess + (own.sum() - own)[:, None] <= 0, gain - gain[rows, best, None], 0)
        if rise.max() <= 0:
            return best
        row, column = np.unravel_index(rise.argmax(), rise.shape)
        best[row] = column


def _mean_earned_kwh(curve: PaymentCurve, sorted_kwh: Floats, bid_kwh: Floats) -> Floats:
    """Return the mean of `earned_kwh` over one half hour's paths, without trying each path.

    A piece of the curve from share a to b earns its slope x (min(d, b Q) - min(d, a Q)).
    """
    shares, factors = np.array(curve.root).T
    starts = np.minimum(shares[:-1], shares[1:] - TOLERANCE)  # a step is a very steep piece
    limits_kwh = np.array([starts, shares[1:]])[..., None] * bid_kwh
    below = sorted_kwh.searchsorted(limits_kwh)
    sums_kwh = np.append(0, sorted_kwh.cumsum())[below] + (len(sorted_kwh) - below) * limits_kwh
    slopes = np.diff(factors) / (shares[1:] - starts)
    return np.asarray(factors[0] * bid_kwh + slopes @ (sums_kwh[1] - sums_kwh[0]) / len(sorted_kwh))
