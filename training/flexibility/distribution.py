"""The predictive distribution of demand given some events, and the firm volume that it supports.

Summing each half hour's quantile would assume that all fall short together, and promise too little
energy. Taking their minimum would ignore that any one can fall short, and promise too much power.
So firm energy and power are both quantiles over whole sample paths of demand.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from features.arrays import Bools, Floats, Ints
from features.calendar import PERIODS_PER_HOUR
from features.event_terms import DIRECTIONS, SIGNS
from training.flexibility.calibration import ASKED, FINE_LEVELS, TINY, Calibration
from training.flexibility.quantiles import LEVELS, rearranged
from training.flexibility.ranges import RangeViolation, in_words


@dataclass(frozen=True)
class FirmVolume:
    """Net delivery, positive the way that was asked. It is negative if nothing can be promised."""

    energy_kwh: float  # over the window
    power_kw: float  # in every one of its half hours
    half_hours_kwh: Floats  # each half hour on its own
    expected_kwh: Floats  # each half hour's mean


@dataclass(frozen=True)
class PredictiveDistribution:
    """Arrays of any one shape. The three that describe events add an axis, direction."""

    median_kwh: Floats
    mae_kwh: Floats  # of the everyday residual
    response_kwh: Floats
    participant_kwh: Floats  # the demand of the homes that are in an event
    doubt_kwh: Floats  # the standard deviation of the response's estimate
    can_export: Bools
    calibration: Calibration

    def quantiles_kwh(self, levels: Floats = LEVELS) -> Floats:
        """Return the quantiles along a new last axis. `levels` must be in rising order."""
        calibration, mae_kwh = self.calibration, self.mae_kwh[..., None]
        median = np.interp(0.5, FINE_LEVELS, calibration.residual_quantiles)
        everyday = np.interp(levels, FINE_LEVELS, calibration.residual_quantiles) - median
        t, z = calibration.t_quantiles(levels), ndtri(levels)[:, None] * ASKED
        # At worst nobody responds. Without the clip, a larger response would look riskier.
        share = np.clip(calibration.response_sd[:, None] * t, -1, 1)
        event_kwh2 = self.response_kwh**2 @ share**2
        event_kwh2 += self.participant_kwh**2 @ (calibration.participant_sd[:, None] * t) ** 2
        error_kwh = _error_kwh(self.response_kwh[..., None, :], self.doubt_kwh[..., None, :], z)
        event_kwh2 += (error_kwh**2).sum(axis=-1)
        spread_kwh = np.sqrt((mae_kwh * everyday) ** 2 + event_kwh2)
        offsets_kwh = mae_kwh * median + np.sign(levels - 0.5) * spread_kwh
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
        participant_share = calibration.participant_sd * t * ASKED
        event_kwh = share @ self.response_kwh.T + participant_share @ self.participant_kwh.T
        z = calibration.normal_draws[:, None, None]
        error_kwh = _error_kwh(self.response_kwh, self.doubt_kwh, z)
        event_kwh += np.einsum("dpk,dk->dp", error_kwh, 1 + share)
        paths_kwh = self.median_kwh + self.residuals_kwh[past_days] + event_kwh
        return np.asarray(np.maximum(paths_kwh, np.where(self.can_export, -np.inf, 0)))

    def firm_volume(self, baseline_kwh: Floats, direction: str, confidence: float) -> FirmVolume:
        """Return the volumes that are each met or beaten with probability `confidence`."""
        delivered_kwh = SIGNS[direction] * (self.paths_kwh() - baseline_kwh)
        return firm_volume(delivered_kwh, self.calibration.days, confidence)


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
            doubt_kwh=self.doubt_kwh[at].sum(axis=0),
            can_export=self.can_export[at].any(axis=0),
            calibration=self.calibration,
            residuals_kwh=residuals_kwh,
        )


def firm_volume(delivered_kwh: Floats, days: int, confidence: float) -> FirmVolume:
    """Return the firm volume of paths of delivery (path x half hour) drawn from `days` days."""
    # A new day is below the k-th lowest of n past days with probability k / (n + 1), not k / n.
    level = max(((1 - confidence) * (days + 1) - 0.5) / days, 0)
    paths = np.vstack([delivered_kwh.sum(axis=1), delivered_kwh.min(axis=1), delivered_kwh.T])
    energy_kwh, min_kwh, *half_hours_kwh = np.quantile(paths, level, axis=1, method="lower")
    power_kw, expected_kwh = float(PERIODS_PER_HOUR * min_kwh), delivered_kwh.mean(axis=0)
    return FirmVolume(float(energy_kwh), power_kw, np.array(half_hours_kwh), expected_kwh)


def confidence_violation(
    calibration: Calibration, direction: str, confidence: float
) -> RangeViolation | None:
    """Return why the data cannot support this confidence, or None if it can.

    n cases support n / (n + 1). Few events alone do not rule out the highest quantile level.
    """
    events = int(calibration.events[DIRECTIONS.index(direction)])
    highest = min(max(LEVELS[-1], events / (events + 1)), calibration.days / (calibration.days + 1))
    if confidence <= highest + 1e-9:
        return None
    limit = f"{math.floor(1000 * highest + 1e-6) / 1000:g}"
    reason = (
        f"The data cannot support a confidence of {confidence:g}, which needs "
        f"{_cases_needed(confidence):,} past {in_words(direction)} events and as many "
        f"days: there are {events} and {calibration.days}. The highest that it supports is {limit}."
    )
    return RangeViolation("confidence", reason, f"up to {limit}")


def confidence_warning(calibration: Calibration, direction: str, confidence: float) -> str | None:
    """Return a warning if past events are too few to have shown a shortfall this rare."""
    events = int(calibration.events[DIRECTIONS.index(direction)])
    if events >= _cases_needed(confidence):
        return None
    return (
        f"A confidence of {confidence:g} takes {_cases_needed(confidence)} past "
        f"{in_words(direction)} events to bear out, and there are {events}. "
        "The figures allow for that, but rest in part on an assumed spread."
    )


def _error_kwh(response_kwh: Floats, doubt_kwh: Floats, z: Floats) -> Floats:
    """Return the true response less its estimate, at z standard deviations the way that was asked.

    The last axis is direction. A shortfall is log-normal, because at worst nobody responds.
    """
    most_kwh = np.maximum(ASKED * response_kwh, np.maximum(doubt_kwh, TINY))
    shortfall_kwh = most_kwh * np.expm1(doubt_kwh / most_kwh * np.minimum(z, 0))
    return np.asarray(ASKED * (shortfall_kwh + doubt_kwh * np.maximum(z, 0)))


def _cases_needed(confidence: float) -> int:
    return math.ceil(confidence / (1 - confidence) - 1e-6)
