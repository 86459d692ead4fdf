"""The strikes against the operator's units that contain a bid's homes."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from features.calendar import HALF_HOUR
from market.products.product import Product, StrikeRules
from market.products.strikes import StrikeRecord
from pipelines.settle.revenue.strikes import EVERYWHERE, unit_strikes
from storage.settlements import SettlementStore
from studies.bids.days import BidDay, in_any_place


@dataclass(frozen=True)
class UnitStrikes:
    """The strikes against each of a product's units at the `start` of a bid's window."""

    product: Product
    day: BidDay
    start: pd.Timestamp

    def of(self, places: list[str]) -> StrikeRecord:
        """Return the highest figures of any unit that shares homes with these places."""
        cells = self.day.run.load("places")
        cells = cells[in_any_place(cells, places)]
        found = [
            record
            for location, record in self._by_location.items()
            if location == EVERYWHERE or in_any_place(cells, [location]).any()
        ]
        return StrikeRecord(*map(max, zip(StrikeRecord(), *found, strict=True)))

    @cached_property
    def _by_location(self) -> dict[str, StrikeRecord]:
        if (rules := self.product.strikes) is None:
            return {}
        settled = {
            location: StrikeRecord.at(self.start, rows, rules)
            for (name, location), _, rows in unit_strikes(self.day.run.workspace)
            if name == self.product.name
        }
        unsettled = self._unsettled(rules)
        return {
            at: settled.get(at, StrikeRecord())._replace(unsettled=unsettled[at])
            for at in {*settled, *unsettled}
        }

    def _unsettled(self, rules: StrikeRules) -> Counter[str]:
        """Return how many earlier half hours each unit has in events that are not settled yet."""
        since, counts = self.start - pd.DateOffset(months=rules.period_months), Counter[str]()
        events, store = self.day.events, SettlementStore(self.day.run.workspace)
        is_own = (events["product"] == self.product.name) & (events["status"] == "dispatched")
        is_earlier = (events["end_ts"] > since) & (events["end_ts"] <= self.start)
        events = events[is_own & is_earlier].fillna({"location": EVERYWHERE})
        spans = events[["event_id", "location", "start_ts", "end_ts"]].to_numpy()
        for event_id, location, start, end in spans:
            if not store.count(event_id):
                counts[location] += -((start - end) // HALF_HOUR)
        return counts
