"""Firm volume: the delivery that will be met or beaten over a window, at a confidence.

Summing each half hour's quantile would assume that all fall short together, and promise too little
energy. Taking their minimum would ignore that any one can fall short, and promise too much power.
So both are quantiles over whole sample paths of demand.
"""

import math
from dataclasses import dataclass

import numpy as np

from features.arrays import Floats
from features.calendar import PERIODS_PER_HOUR
from features.event_terms import DIRECTIONS, SIGNS
from training.flexibility.calibration import Calibration
from training.flexibility.distribution import TotalForecast
from training.flexibility.quantiles import LEVELS
from training.flexibility.ranges import RangeViolation


@dataclass(frozen=True)
class FirmVolume:
    """Net delivery, positive the way that was asked. It is negative if nothing can be promised."""

    energy_kwh: float  # over the window
    power_kw: float  # in every one of its half hours
    half_hours_kwh: Floats  # each half hour on its own
    expected_kwh: Floats  # each half hour's mean


def firm_volume(
    total: TotalForecast, baseline_kwh: Floats, direction: str, confidence: float
) -> FirmVolume:
    """Return the volumes that are each met or beaten with probability `confidence`."""
    delivered_kwh = SIGNS[direction] * (total.paths_kwh() - baseline_kwh)
    # The k-th worst of n past days is undercut k times in n + 1, not k times in n.
    days = total.calibration.days
    level = max(((1 - confidence) * (days + 1) - 0.5) / days, 0)
    by_path = np.vstack([delivered_kwh.sum(axis=1), delivered_kwh.min(axis=1), delivered_kwh.T])
    energy_kwh, min_kwh, *half_hours_kwh = np.quantile(by_path, level, axis=1, method="lower")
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
        f"{_cases_needed(confidence):,} past {direction.replace('_', '-')} events and as many "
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
        f"{direction.replace('_', '-')} events to bear out, and there are {events}. "
        "The figures allow for that, but rest in part on an assumed spread."
    )


def _cases_needed(confidence: float) -> int:
    return math.ceil(confidence / (1 - confidence) - 1e-6)
