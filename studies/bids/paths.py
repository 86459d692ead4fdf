"""One location's sample paths over a window: of its demand, and of its participants' delivery."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from features.arrays import Floats, Ints
from features.event_terms import SIGNS
from market.bidding.cost import use_kwh
from market.settlement.flooring import gain_at
from studies.bids.days import BidBaseline, BidDay
from studies.bids.live import LiveReadings
from studies.bids.participants import HomeWeights, Participants, ParticipantShares
from training.flexibility.calibration import SD_PER_MAE, Calibration
from training.flexibility.distribution import GroupForecast, TotalForecast
from training.flexibility.group_features import HOME_ERROR


@dataclass(frozen=True)
class WindowPart:
    """The half hours of a window on one day, with the inputs that do not depend on the reward."""

    day: BidDay
    periods: Ints
    background: GroupForecast  # with the day's other events, but not this one
    live: LiveReadings | None
    shift_kwh: Floats  # place x period: from the model's median to that of a day further ahead
    errors_kwh: Floats | None  # place x past origin x period: of forecasts that far ahead


@dataclass(frozen=True)
class PartPaths:
    """Paths for the sum of some places over a part of a window, in kWh as path x half hour.

    The parts of a window share their draws, so that a path runs on through midnight.
    """

    part: WindowPart
    rows: Ints  # the places, in the part's model
    participants: Participants
    calibration: Calibration  # of the window's first day
    position: int  # how many days of the window come before
    origins: int  # how many past origins every part has errors for
    weights: HomeWeights | None = None  # the homes, if they are not the bid's own
    counted: HomeWeights | None = (
        None  # the homes that are measured, if some of them do not respond
    )
    # Shares are slow to count among many homes, and the same at every reward.
    _known_shares: dict[tuple[int, int], ParticipantShares] = field(
        default_factory=dict, init=False
    )

    def delivery_kwh(
        self, forecast: GroupForecast, baseline: BidBaseline, *, is_floored: bool = False
    ) -> Floats:
        """Return the counted homes' delivery, from the `forecast` that every home takes part."""
        part, usual_kwh, stored = self.part, self._usual_kwh, baseline.stored
        baseline_kwh = baseline.kwh[self.rows][:, part.periods].sum(axis=0)
        baseline_kwh = baseline_kwh + baseline.unread * (usual_kwh.mean(axis=0) - baseline_kwh)
        responding, shares = self._shares(baseline), self._shares(baseline, self.counted)
        sign = -SIGNS[self.participants.request.event.direction]
        residual_kwh = usual_kwh - usual_kwh.mean(axis=0) - self._errors_kwh(baseline.errors_kwh)
        # The response was learned for each home, but few that use little cannot give as much.
        response_kwh = np.minimum(responding.homes, responding.energy) * (
            self._demand_kwh(forecast) - usual_kwh
        )
        demand_kwh = shares.energy * usual_kwh.mean(axis=0) + response_kwh
        demand_kwh += self._spread(shares.energy, residual_kwh) * residual_kwh
        least_kwh = np.where(self._total.can_export[part.periods], -np.inf, 0)
        baseline_kwh = shares.baseline * baseline_kwh
        fall_kwh = baseline_kwh - np.maximum(demand_kwh, least_kwh)
        if not is_floored:
            return np.asarray(sign * fall_kwh)
        floored_kwh = np.maximum(sign * fall_kwh, 0)
        if stored is not None and len(stored.gains):
            is_like = stored.is_working == part.day.run.workspace.calendar.is_working(part.day.day)
            gains = stored.gains[is_like | ~is_like.any()][:, part.day.slots[part.periods]]
            level_kwh = shares.energy * np.abs(self._total.median_kwh).mean()
            gain = gain_at(gains[self._draws % len(gains)], fall_kwh / level_kwh.clip(1e-9))
            # One meter has no other to cancel.
            meters = (shares.homes * stored.meters[self.rows].sum()).clip(1)
            floored_kwh += gain * level_kwh * np.sqrt(1 - 1 / meters)
        return np.asarray(
            np.minimum(floored_kwh, np.abs(baseline_kwh - least_kwh) if sign > 0 else np.inf)
        )

    def use_kwh(self, baseline: BidBaseline) -> Floats:
        """Return the participants' usual use over the part, on each path."""
        shares, usual_kwh = self._shares(baseline), self._usual_kwh.mean(axis=0)
        home_half_hours = shares.homes[:, 0] * self._homes * len(usual_kwh)
        return use_kwh((shares.energy * usual_kwh).sum(axis=1), home_half_hours)

    @cached_property
    def _homes(self) -> float:
        return float(self.part.day.published.features.totals.homes[self.rows].sum())

    def _shares(
        self, baseline: BidBaseline, weights: HomeWeights | None = None
    ) -> ParticipantShares:
        """Return the shares of some homes, or the participants'. Those with no baseline are out."""
        day, stored, weights = self.part.day, baseline.stored, weights or self.weights
        if (key := (id(stored), id(weights))) in self._known_shares:
            return self._known_shares[key]
        unit_kwh = stored.unit_kwh if stored else None
        periods, paths = self.part.periods, len(self._draws)
        shares = self.participants.shares(day, self.rows, periods, paths, unit_kwh, weights)
        lacking = stored.lacking_homes[self.rows, day.lead_days].sum() if stored else 0
        shares = ParticipantShares(*(share * max(1 - lacking / self._homes, 0) for share in shares))
        return self._known_shares.setdefault(key, shares)

    def _spread(self, share: Floats, residual_kwh: Floats) -> Floats:
        """Return the standard deviation of a share s of the homes, over that of them all.

        It is sqrt(s^2 + s (1 - s) own), where `own` is the part of the variance that comes from
        single homes, and that cancels less among fewer.
        """
        home_kwh = SD_PER_MAE * HOME_ERROR * np.abs(self._usual_kwh.mean(axis=0)) / self._homes
        own = self._homes * home_kwh**2 / residual_kwh.var(axis=0).clip(1e-12)
        own = np.where(self._total.can_export[self.part.periods], 1, own.clip(0, 1))
        return np.asarray(np.sqrt(share**2 + share * (1 - share).clip(0) * own))

    @cached_property
    def _total(self) -> TotalForecast:
        """The forecast of the whole day without the event, corrected by any live readings."""
        part, periods = self.part, np.arange(len(self.part.day.slots))
        total = part.background.total(self.rows, 0, periods)
        total = replace(total, median_kwh=total.median_kwh + part.shift_kwh[self.rows].sum(axis=0))
        if part.live is None:
            return total
        return part.live.corrected(part.day, self.rows, total, self.participants.min_homes)

    @cached_property
    def _usual_kwh(self) -> Floats:
        return self._demand_kwh(self.part.background)

    def _demand_kwh(self, forecast: GroupForecast) -> Floats:
        periods, known = self.part.periods, self._total
        total = forecast.total(self.rows, 0, periods)
        before_kwh = self.part.background.median_kwh[self.rows, 0][:, periods].sum(axis=0)
        past_days = (np.arange(self.calibration.days) + self.position) % len(known.residuals_kwh)
        total = replace(
            total,
            median_kwh=total.median_kwh + (known.median_kwh[periods] - before_kwh),
            residuals_kwh=known.residuals_kwh[past_days][:, periods],
            calibration=self.calibration,
        )
        return total.paths_kwh() + self._errors_kwh(self.part.errors_kwh)

    @cached_property
    def _draws(self) -> Ints:
        return np.random.default_rng(1).permutation(len(self.calibration.draws[0]))

    def _errors_kwh(self, errors_kwh: Floats | None) -> Floats | float:
        """Return a past origin's errors for each path, of either sign, since a trend may turn."""
        if errors_kwh is None:
            return 0.0
        turn, origin = np.divmod(self._draws, self.origins)
        summed_kwh = errors_kwh[self.rows][..., self.part.periods].sum(axis=0)
        return np.asarray((-1.0) ** turn[:, None] * summed_kwh[origin])


def joined_kwh(
    parts: list[PartPaths],
    forecasts: list[GroupForecast],
    baselines: list[BidBaseline],
    *,
    is_floored: bool = False,
) -> Floats:
    """Return the delivery over a whole window, given an item in each list for each of its days."""
    by_day = zip(parts, forecasts, baselines, strict=True)
    return np.hstack([part.delivery_kwh(f, b, is_floored=is_floored) for part, f, b in by_day])


def total_use_kwh(parts: list[PartPaths], baselines: list[BidBaseline]) -> Floats:
    """Return the participants' usual use over a whole window, on each path."""
    return np.asarray(np.sum([p.use_kwh(b) for p, b in zip(parts, baselines, strict=True)], axis=0))
