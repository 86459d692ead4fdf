"""What a bid is asked for."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from market.products.product import BiddingRules, Product
from training.flexibility.ranges import EventRequest

Enrolment = Literal["opt_in", "opt_out"]


@dataclass(frozen=True)
class BidRequest:
    """An event, the homes that bid for it, and the probability with which a bid must hold."""

    event: EventRequest
    places: tuple[str, ...] = ()  # by default, every GSP Group, or each place that the product has
    together: bool = False  # one bid for all the places
    confidence: float = 0.9
    product: Product | None = None  # without one, delivery is measured on the customers' baseline
    event_id: str | None = None  # the event whose homes bid; by default, see `is_for`
    enrolment: Enrolment | None = None  # if no event is loaded; by default, as in recent events
    revenue_per_kwh: float | None = None  # the operator's price; by default, the latest event's
    is_best: bool = False  # bid what earns most, and take `confidence` as that of avoiding a strike
    required_kw: float | None = None  # what the operator asks of each location, at most
    shows_money: bool = True  # not every reader may see prices, payments and margins

    @property
    def rules(self) -> BiddingRules:
        """What may be bid: what the product allows, up to what the operator requires."""
        rules = self.product.bidding if self.product else BiddingRules()
        limits = [kw for kw in (rules.max_kw, self.required_kw) if kw]
        return rules.model_copy(update={"max_kw": min(limits, default=None)})

    def is_for(self, events: pd.DataFrame) -> pd.Series:
        """Return whether each event is the one named, or else is of this time and product."""
        if self.event_id:
            return events["event_id"] == self.event_id
        is_at_once = (events["start_ts"] < self.event.end) & (events["end_ts"] > self.event.start)
        return is_at_once & self.is_like(events)

    def is_like(self, events: pd.DataFrame) -> pd.Series:
        """Return whether each event goes this way, and names no other product."""
        is_like = events["direction"] == self.event.direction
        if self.product:
            is_like &= events["product"].isna() | (events["product"] == self.product.name)
        return is_like
