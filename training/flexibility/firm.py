"""What can be promised over a whole window, at a confidence.

A sum of each half hour's quantile would assume that all go wrong together, and promise too little
energy. Their lowest would assume that a good half hour vouches for the rest, and promise too much
power. So both come from whole courses of demand.
"""

import math
from dataclasses import dataclass

import numpy as np

from features.arrays import Floats
from features.event_terms import DIRECTIONS, SIGNS
from training.flexibility.calibration import Calibration
from training.flexibility.distribution import TotalForecast
from training.flexibility.quantiles import LEVELS

PERIODS_PER_HOUR = 2


@dataclass(frozen=True)
class FirmVolume:
    """Net delivery, positive the way that was asked. It is negative if nothing can be promised."""

    energy_kwh: float  # over the window
    power_kw: float  # in every one of its half hours
    half_hours_kwh: Floats  # each half hour on its own
    expected_kwh: Floats  # each half hour's mean


def firm(
    total: TotalForecast, baseline_kwh: Floats, direction: str, confidence: float
) -> FirmVolume:
    """Each figure is met or beaten with the odds of `confidence`."""
    delivered_kwh = SIGNS[direction] * (total.paths_kwh() - baseline_kwh)
    # The k-th worst of n past days is undercut k times in n + 1, not k times in n.
    days = total.calibration.days
    level = max(((1 - confidence) * (days + 1) - 0.5) / days, 0)
    courses = np.vstack([delivered_kwh.sum(axis=1), delivered_kwh.min(axis=1), delivered_kwh.T])
    energy_kwh, least_kwh, *half_hours_kwh = np.quantile(courses, level, axis=1, method="lower")
    return FirmVolume(
        float(energy_kwh),
        float(PERIODS_PER_HOUR * least_kwh),
        np.array(half_hours_kwh),
        delivered_kwh.mean(axis=0),
    )


def unsupported(calibration: Calibration, direction: str, confidence: float) -> str | None:
    """Why odds this long cannot be given, if so. Few events alone do not rule out 1 in 20."""
    events = int(calibration.events[DIRECTIONS.index(direction)])
    highest = min(max(LEVELS[-1], events / (events + 1)), calibration.days / (calibration.days + 1))
    if confidence <= highest + 1e-9:
        return None
    return (
        f"The data cannot support a confidence of {confidence:g}, which needs "
        f"{_cases_needed(confidence):,} past {direction.replace('_', '-')} events and as many "
        f"days: there are {events} and {calibration.days}. "
        f"The highest that it supports is {math.floor(1000 * highest + 1e-6) / 1000:g}."
    )


def caution(calibration: Calibration, direction: str, confidence: float) -> str | None:
    """A warning if past events are too few to have shown a shortfall this rare."""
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
