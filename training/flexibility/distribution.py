"""The odds of demand given some events: for each group, and for several together."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.event_terms import SIGNS
from training.flexibility.calibration import Calibration
from training.flexibility.quantiles import LEVELS, possible


@dataclass(frozen=True)
class PredictiveDistribution:
    """Arrays of any one shape. `response_kwh` and `reach_kwh` have a further axis, direction."""

    median_kwh: Floats
    size_kwh: Floats  # of the everyday error
    response_kwh: Floats
    reach_kwh: Floats  # the demand of the homes that are in an event
    can_export: Bools
    calibration: Calibration

    def quantiles_kwh(self, levels: Floats = LEVELS) -> Floats:
        """Along a new last axis. `levels` rise."""
        departures_kwh = self.calibration.departures_kwh(
            self.size_kwh, self.response_kwh, self.reach_kwh, levels
        )
        return possible(self.median_kwh[..., None] + departures_kwh, self.can_export)


@dataclass(frozen=True)
class TotalForecast(PredictiveDistribution):
    """Some groups together, over some half hours of one day."""

    errors_kwh: Floats  # past day x half hour: that day's errors, at today's sizes

    def paths_kwh(self) -> Floats:
        """Path x half hour: equally likely courses of demand.

        Each joins one past day's errors to one surprise in the response.
        """
        calibration = self.calibration
        past_days, surprises = calibration.draws
        # As in the quantiles, the response stays between nothing and double.
        share = np.clip(calibration.doubt_of_response * surprises, -1, 1)
        towards = calibration.doubt_of_reach * surprises * np.array(list(SIGNS.values()))
        doubt_kwh = share @ self.response_kwh.T + towards @ self.reach_kwh.T
        paths_kwh = self.median_kwh + self.errors_kwh[past_days] + doubt_kwh
        return np.asarray(np.maximum(paths_kwh, np.where(self.can_export, -np.inf, 0)))


@dataclass(frozen=True)
class GroupForecast(PredictiveDistribution):
    """Group x day x period, NaN without a baseline."""

    slots: Ints  # day x period
    error_rows: Ints  # group: its row in the calibration's errors

    def total(self, groups: Ints, day: int, periods: Ints) -> TotalForecast:
        at = groups[:, None], day, periods
        size_kwh = self.size_kwh[at]
        errors = self.calibration.errors[self.error_rows[groups]][..., self.slots[day, periods]]
        errors_kwh = np.einsum("gdp,gp->dp", errors, size_kwh)
        # Sizes add only as far as the groups' errors have moved together.
        in_step_kwh = (errors.std(axis=1) * size_kwh).sum(axis=0)
        together = errors_kwh.std(axis=0) / np.where(in_step_kwh > 0, in_step_kwh, np.inf)
        return TotalForecast(
            median_kwh=self.median_kwh[at].sum(axis=0),
            size_kwh=together * size_kwh.sum(axis=0),
            response_kwh=self.response_kwh[at].sum(axis=0),
            reach_kwh=self.reach_kwh[at].sum(axis=0),
            can_export=self.can_export[at].any(axis=0),
            calibration=self.calibration,
            errors_kwh=errors_kwh,
        )
