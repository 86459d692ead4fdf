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
from studies.bids.days import DayBaseline, lie_in
from studies.bids.paths import PartPaths, joined_kwh, total_use_kwh
from studies.bids.rivals import Claim, Rival, gross_kwh
from training.flexibility.distribution import GroupForecast


@dataclass(frozen=True)
class Stacked:
    """A claim on some of a location's homes. Each list has an item for each day of the window."""

    claim: Claim
    rival: Rival
    places: list[str]
    parts: list[PartPaths]
    forecasts: list[GroupForecast]  # of the homes that answer to its event alone
    baselines: list[DayBaseline]  # its operator's

    def lost_kwh(
        self, forecasts: list[GroupForecast], baselines: list[DayBaseline], *, is_floored: bool
    ) -> Floats:
        """Return what comes off a bid with these forecasts and baselines, as path x half hour."""
        net_kwh = joined_kwh(self._shared, forecasts, self.baselines)
        taken_kwh = self.claim.taken_kwh(self._share, self._own_kwh, net_kwh, self._use_kwh)
        ours_kwh = joined_kwh(self._shared, forecasts, baselines, is_floored=is_floored)
        most_kwh = ours_kwh if is_floored else gross_kwh(ours_kwh, self._use_kwh)
        return np.asarray(self.claim.during * np.minimum(taken_kwh, most_kwh))

    @cached_property
    def _shared(self) -> list[PartPaths]:
        return [
            replace(p, answers=p.turnout.answers.among(self.rival.is_billed)) for p in self.parts
        ]

    @cached_property
    def _own_kwh(self) -> Floats:
        others, rival = self.parts[0].turnout.answers.others(), self.rival
        answers, counted = (
            others.among(rival.is_in & rival.is_billed),
            others.among(rival.is_billed),
        )
        own = [replace(part, answers=answers, counted=counted) for part in self.parts]
        return joined_kwh(own, self.forecasts, self.baselines)

    @cached_property
    def _use_kwh(self) -> Floats:
        """The shared homes' mean use in a half hour, as path x 1."""
        return total_use_kwh(self._shared, self.baselines)[:, None] / len(self.claim.during)

    @cached_property
    def _share(self) -> float:
        """The location's part of the claim, by its homes. It is never 0, to scale an infinity."""
        units = self.parts[0].turnout.day.homes[0]
        homes = units["homes"].to_numpy() * self.rival.is_billed
        return max(float(homes @ lie_in(units, self.places) / homes.sum()), 1e-9)


@dataclass(frozen=True)
class SharedHomes:
    """A location's homes that are in a stacked event too. The better price pays them."""

    event: SettlementEvent
    parts: list[PartPaths]

    @classmethod
    def of(cls, parts: list[PartPaths]) -> Iterator[Self]:
        """Yield the homes of each stacked event, less any that are in one with a better price."""
        left, rivals = parts[0].turnout.answers, parts[0].turnout.rivals
        priced = [r for r in rivals if not r.conflict and pd.notna(r.event.price_per_kwh)]
        for rival in sorted(priced, key=lambda rival: -rival.event.price_per_kwh):
            shared, left = left.among(rival.is_in), left.among(~rival.is_in)
            yield cls(rival.event, [replace(part, answers=shared) for part in parts])

    def paid_there(self, starts: pd.DatetimeIndex, reward: float) -> Floats:
        """Return the part of each half hour for which the other event pays, and not the bid."""
        other = self.event
        if (-other.price_per_kwh, other.start) > (-reward, starts[0]):
            return np.zeros(len(starts))
        first, last = (np.clip((at - starts) / HALF_HOUR, 0, 1) for at in (other.start, other.end))
        return np.asarray(last - first)
