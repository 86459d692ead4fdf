"""What stacked events take from one location's delivery, and from the cost of its reward."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import HALF_HOUR
from market.settlement.contract import SettlementEvent
from studies.bids.days import BidBaseline, in_any_place
from studies.bids.overlaps import OverlappingEvent, PriorClaim, gross_kwh
from studies.bids.paths import PartPaths, joined_kwh, total_use_kwh
from training.flexibility.distribution import GroupForecast


@dataclass(frozen=True)
class StackedClaim:
    """A claim on some of a location's homes. Each list has an item for each day of the window."""

    claim: PriorClaim
    overlap: OverlappingEvent
    places: list[str]
    parts: list[PartPaths]
    forecasts: list[GroupForecast]  # of the homes that respond only to the other event
    baselines: list[BidBaseline]  # its operator's

    def lost_kwh(
        self, forecasts: list[GroupForecast], baselines: list[BidBaseline], *, is_floored: bool
    ) -> Floats:
        """Return the kWh that the claim takes from the bid, as path x half hour."""
        net_kwh = joined_kwh(self._shared, forecasts, self.baselines)
        taken_kwh = self.claim.taken_kwh(self._share, self._own_kwh, net_kwh, self._use_kwh)
        ours_kwh = joined_kwh(self._shared, forecasts, baselines, is_floored=is_floored)
        most_kwh = ours_kwh if is_floored else gross_kwh(ours_kwh, self._use_kwh)
        return np.asarray(self.claim.during * np.minimum(taken_kwh, most_kwh))

    @cached_property
    def _shared(self) -> list[PartPaths]:
        return [
            replace(p, weights=p.participants.weights.among(self.overlap.is_billed))
            for p in self.parts
        ]

    @cached_property
    def _own_kwh(self) -> Floats:
        others, overlap = self.parts[0].participants.weights.others(), self.overlap
        counted = others.among(overlap.is_billed)
        weights = counted.among(overlap.is_in)
        own = [replace(part, weights=weights, counted=counted) for part in self.parts]
        return joined_kwh(own, self.forecasts, self.baselines)

    @cached_property
    def _use_kwh(self) -> Floats:
        """The shared homes' mean use in a half hour, as path x 1."""
        return total_use_kwh(self._shared, self.baselines)[:, None] / len(self.claim.during)

    @cached_property
    def _share(self) -> float:
        """The location's share of the claim, by homes. It is never 0, as 0 x infinity is NaN."""
        units = self.parts[0].participants.day.units
        homes = units["homes"].to_numpy() * self.overlap.is_billed
        return max(float(homes @ in_any_place(units, self.places) / homes.sum()), 1e-9)


@dataclass(frozen=True)
class SharedHomes:
    """A location's homes that are in a stacked event too. The better price pays them."""

    event: SettlementEvent
    parts: list[PartPaths]

    @classmethod
    def of(cls, parts: list[PartPaths]) -> Iterator[Self]:
        """Yield the homes of each stacked event, less any that are in one with a better price."""
        left, overlaps = parts[0].participants.weights, parts[0].participants.overlaps
        priced = [r for r in overlaps if not r.conflict and pd.notna(r.event.price_per_kwh)]
        for overlap in sorted(priced, key=lambda overlap: -overlap.event.price_per_kwh):
            shared, left = left.among(overlap.is_in), left.among(~overlap.is_in)
            yield cls(overlap.event, [replace(part, weights=shared) for part in parts])

    def paid_there(self, starts: pd.DatetimeIndex, reward: float) -> Floats:
        """Return the part of each half hour for which the other event pays, and not the bid."""
        other = self.event
        if (-other.price_per_kwh, other.start) > (-reward, starts[0]):
            return np.zeros(len(starts))
        first, last = (np.clip((at - starts) / HALF_HOUR, 0, 1) for at in (other.start, other.end))
        return np.asarray(last - first)
