"""The strikes that count against the operator's units to which a bid's homes belong."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools
from features.calendar import HALF_HOUR
from features.membership import in_places
from market.products.product import Product, StrikeRules
from market.products.strikes import Standing
from pipelines.forecast.what_if import PORTFOLIO
from pipelines.settle.revenue.strikes import EVERYWHERE, unit_strikes
from storage.settlements import SettlementStore
from studies.bids.days import BidDay


@dataclass(frozen=True)
class Standings:
    """A product's units, as they stand at the `start` of a window on that day."""

    product: Product
    day: BidDay
    start: pd.Timestamp

    def of(self, places: list[str]) -> Standing:
        """Return the highest figures of any unit that shares homes with these places."""
        is_here = self._holds(places)
        found = [
            own for at, own in self._by_location.items() if (is_here & self._holds([at])).any()
        ]
        return Standing(*map(max, zip(Standing(), *found, strict=True)))

    @cached_property
    def _cells(self) -> pd.DataFrame:
        return self.day.run.load("places")

    def _holds(self, places: list[str]) -> Bools:
        is_all = PORTFOLIO in places or EVERYWHERE in places
        return np.asarray(in_places(self._cells, places).any(axis=0) | is_all)

    @cached_property
    def _by_location(self) -> dict[str, Standing]:
        if (rules := self.product.strikes) is None:
            return {}
        settled = {
            location: Standing.at(self.start, rows, rules)
            for (name, location), _, rows in unit_strikes(self.day.run.workspace)
            if name == self.product.name
        }
        unsettled = self._unsettled(rules)
        return {
            at: settled.get(at, Standing())._replace(unsettled=unsettled[at])
            for at in {*settled, *unsettled}
        }

    def _unsettled(self, rules: StrikeRules) -> Counter[str]:
        """Return how many earlier half hours each unit has in events that are not settled yet."""
        since, counts = self.start - pd.DateOffset(months=rules.period_months), Counter[str]()
        events, store = self.day.events, SettlementStore(self.day.run.workspace)
        is_own = (events["product"] == self.product.name) & (events["status"] == "dispatched")
        is_earlier = (events["end_ts"] > since) & (events["end_ts"] <= self.start)
        events = events[is_own & is_earlier].fillna({"location": EVERYWHERE})
        for event_id, location, start, end in events[
            ["event_id", "location", "start_ts", "end_ts"]
        ].to_numpy():
            if not store.count(event_id):
                counts[location] += -((start - end) // HALF_HOUR)
        return counts
