"""What a bid for a product would earn and risk, and the bid that earns most."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import PERIODS_PER_HOUR
from market.bidding.cost import paid_kwh
from market.bidding.margin import Bid, best_bid
from market.bidding.volume import SAFE_CHANCE, Paths, best_volumes, limit_chance, strike_chances
from market.products.product import BiddingRules, Product
from market.products.strikes import StrikeRecord
from studies.acceptance import acceptance_chance
from studies.bids import prices
from studies.bids.delivery import Bidder, DeliveryPaths
from studies.bids.rules import size_notes
from studies.bids.strikes import UnitStrikes
from training.flexibility.distribution import confidence_violation, firm_volume

# "CrowdFlex: Model Specification" asks for the level that is missed on 1 day in 365.
RARE_LEVEL = 0.997
MARGIN_LEVELS = {"event_margin_low": 0.05, "event_margin_high": 0.95}
AUCTIONED = "dfs"  # the product whose bids `market_bids` holds


class Earnings:
    """The revenue, margin and risk of a bid for a product. Its methods add to `notes`."""

    def __init__(self, bidder: Bidder, product: Product, noise: Floats) -> None:
        self.bidder, self.noise = bidder, noise
        self.product = product.model_copy(update={"bidding": bidder.request.rules})
        request, fit, day = bidder.request, bidder.what_if.fit, bidder.days[0]
        direction, workspace = request.event.direction, day.run.workspace
        self.price, price_notes = prices.operators_price(request, day, bidder.places)
        past = fit.ranges.directions[direction]
        self.rewards, reward_notes = prices.rewards(request, past, self.price)
        self.notes = price_notes + reward_notes
        self.strikes = UnitStrikes(product, day, pd.Timestamp(request.event.start))
        self.acceptance = np.nan
        if product.name == AUCTIONED and np.isfinite(self.price):
            self.acceptance, note = acceptance_chance(workspace, direction, day.day, self.price)
            self.notes.append(note)
        if product.strikes is None:
            self.notes.append("The product has no strikes: here, one is under half of the fee.")
        if product.monthly_fee:
            self.notes.append("The monthly fee is left out, with what a shortfall would cut of it.")
        self.violation = confidence_violation(fit.calibration, direction, RARE_LEVEL)
        if self.violation:
            self.notes.append(f"The 99.7% levels are not borne out. {self.violation.reason}")

    def bid(self, delivery: DeliveryPaths, reward: float, kwh: Floats) -> Bid:
        """Return the bid of these volumes, for the delivery that follows from a reward per kWh."""
        paths = Paths(delivery.kwh, self.bidder.what_if.fit.calibration.days)
        paid = paid_kwh(delivery.customer_kwh.sum(axis=1), delivery.use_kwh, self.noise)
        return Bid(self.product, self.price, reward, paths, paid, kwh)

    def best_bids(self) -> Iterator[tuple[DeliveryPaths, Bid]]:
        """Yield each location's best bid, with its delivery at the reward that was chosen."""
        rewards, risk = self.rewards, 1 - self.bidder.request.confidence
        any_size = self.product.model_copy(update={"bidding": BiddingRules()})
        for deliveries in zip(*map(self.bidder.delivery_paths, rewards), strict=True):
            choices = [
                self.bid(*each, np.zeros(0)) for each in zip(deliveries, rewards, strict=True)
            ]
            where = deliveries[0].location
            record = self.strikes.of(self.bidder.locations[where])
            bid, break_even = best_bid(choices, risk, record)
            unguarded_kwh = best_volumes(self.product, bid.delivered, risk)
            wanted_kw = PERIODS_PER_HOUR * best_volumes(any_size, bid.delivered, risk)
            if (bid.kwh < unguarded_kwh).any() and break_even is None:
                self.notes.append(
                    f"{where} bids less than the risk allows, to spare its strikes. "
                    + _in_words(record)
                )
            if break_even is not None:
                self.notes.append(
                    f"{where} bids nothing: its customers would cost more than the operator pays, "
                    f"at any price under {break_even:.3f} per kWh."
                )
            elif wanted_kw.any():
                kw = np.maximum(wanted_kw, PERIODS_PER_HOUR * unguarded_kwh)
                kw[kw == 0] = self.product.bidding.min_kw  # too risky, which is not too small
                self.notes += size_notes(self.bidder.request.product or self.product, where, kw)
            else:
                self.notes.append(f"{where} bids nothing: no volume earns within that risk.")
            if bid.kwh.any() and len(rewards) > 1 and bid.reward_per_kwh not in rewards[1:-1]:
                self.notes.append(f"A reward beyond those of past events may earn {where} more.")
            yield deliveries[rewards.index(bid.reward_per_kwh)], bid

    def columns(self, location: str, bid: Bid) -> dict[str, Floats | float]:
        """Return each half hour's expected money and its risk, and the range of the window's."""
        paths, margin = bid.delivered, bid.margin
        record, rules = self.strikes.of(self.bidder.locations[location]), self.product.strikes
        chance = limit_chance(self.product, paths, bid.kwh, record)
        if rules and chance > SAFE_CHANCE:
            self.notes.append(
                f"{location} has a {chance:.1%} chance of reaching {rules.in_a_row} strikes in a "
                f"row or {rules.in_period} in {rules.period_months} months, and so of being "
                f"deregistered. {_in_words(record)}"
            )
        if bid.kwh.any() and margin.mean() < 0:
            self.notes.append(
                f"{location} is expected to lose {-margin.mean():,.2f} on this bid: its customers "
                "would cost more than the operator pays."
            )
        revenue = self.price * bid.earned_kwh.mean(axis=0)
        rare_kwh = firm_volume(paths.kwh, paths.days, RARE_LEVEL).half_hours_kwh
        return {
            "price_per_kwh": bid.reward_per_kwh,
            "revenue_per_kwh": self.price,
            "acceptance_chance": self.acceptance,
            "expected_revenue": revenue,
            "expected_margin": revenue - bid.cost.mean() / len(revenue),
            "strike_chance": strike_chances(self.product, paths, bid.kwh),
            **{name: np.quantile(margin, level) for name, level in MARGIN_LEVELS.items()},
            "event_margin_997": firm_volume(margin[:, None], paths.days, RARE_LEVEL).energy_kwh,
            "firm_997_kw": PERIODS_PER_HOUR * rare_kwh.clip(0),
            "is_997_supported": self.violation is None,
        }


def _in_words(record: StrikeRecord) -> str:
    return (
        f"It has {record.in_a_row} in a row and {record.in_period} in the period, "
        f"with {record.unsettled} half hours not settled."
    )
