"""The predictive distribution of demand given some events, for each group and for a total."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.event_terms import SIGNS
from training.flexibility.calibration import Calibration
from training.flexibility.quantiles import LEVELS, rearranged


@dataclass(frozen=True)
class PredictiveDistribution:
    """Arrays of any one shape. `response_kwh` and `participant_kwh` add an axis, direction."""

    median_kwh: Floats
    mae_kwh: Floats  # of the everyday residual
    response_kwh: Floats
    participant_kwh: Floats  # the demand of the homes that are in an event
    can_export: Bools
    calibration: Calibration

    def quantiles_kwh(self, levels: Floats = LEVELS) -> Floats:
        """Return the quantiles along a new last axis. `levels` must be in rising order."""
        offsets_kwh = self.calibration.offsets_kwh(
            self.mae_kwh, self.response_kwh, self.participant_kwh, levels
        )
        return rearranged(self.median_kwh[..., None] + offsets_kwh, self.can_export)


@dataclass(frozen=True)
class TotalForecast(PredictiveDistribution):
    """The total of some groups, over some half hours of one day."""

    residuals_kwh: Floats  # past day x half hour: that day's residuals, at today's MAEs

    def paths_kwh(self) -> Floats:
        """Return equally likely sample paths of demand, as path x half hour.

        Each is the median, plus one past day's residuals, plus one draw of the response's error.
        """
        calibration = self.calibration
        past_days, t = calibration.draws
        # As in the quantiles, the response stays between nothing and double.
        share = np.clip(calibration.response_sd * t, -1, 1)
        participant_share = calibration.participant_sd * t * np.array(list(SIGNS.values()))
        event_kwh = share @ self.response_kwh.T + participant_share @ self.participant_kwh.T
        paths_kwh = self.median_kwh + self.residuals_kwh[past_days] + event_kwh
        return np.asarray(np.maximum(paths_kwh, np.where(self.can_export, -np.inf, 0)))


@dataclass(frozen=True)
class GroupForecast(PredictiveDistribution):
    """Every group's demand as group x day x period, NaN without a baseline."""

    slots: Ints  # day x period
    residual_rows: Ints  # group: its row in the calibration's residuals

    def total(self, groups: Ints, day: int, periods: Ints) -> TotalForecast:
        """Return the distribution of these groups' sum, over some periods of one day."""
        at = groups[:, None], day, periods
        mae_kwh = self.mae_kwh[at]
        slots = self.slots[day, periods]
        residuals = self.calibration.residuals[self.residual_rows[groups]][..., slots]
        residuals_kwh = np.einsum("gdp,gp->dp", residuals, mae_kwh)
        # MAEs add only as far as the groups' residuals have been correlated.
        correlated_kwh = (residuals.std(axis=1) * mae_kwh).sum(axis=0)
        diversity = residuals_kwh.std(axis=0) / np.where(correlated_kwh > 0, correlated_kwh, np.inf)
        return TotalForecast(
            median_kwh=self.median_kwh[at].sum(axis=0),
            mae_kwh=diversity * mae_kwh.sum(axis=0),
            response_kwh=self.response_kwh[at].sum(axis=0),
            participant_kwh=self.participant_kwh[at].sum(axis=0),
            can_export=self.can_export[at].any(axis=0),
            calibration=self.calibration,
            residuals_kwh=residuals_kwh,
        )
