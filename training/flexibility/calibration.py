"""How far demand strays from the model's middle, measured on weeks that the model had not seen.

An error has two parts. The everyday part has a size for each group and time of day, which follows
the latest weeks, and whole past days of it are kept to show how half hours and groups move
together. The other part is doubt about the response itself, which an event's half hours share.
"""

from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.optimize import minimize
from scipy.special import stdtrit

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS
from features.event_terms import DIRECTIONS, NO_SLOT
from training.flexibility.inputs import Conditions
from training.flexibility.ranges import TrainedRanges

PARAMS = {
    "recent_days": 21.0,
    # A time of day's own errors outweigh the overall size once there are this many days of them.
    "prior_days": 8.0,
    # Until events show otherwise, a response is taken to vary by this share of itself.
    "prior_doubt": 0.25,
    "prior_events": 3.0,
}
BLUR_SLOTS = 2.0
SHAPE_LEVELS = np.linspace(0, 1, 2001)
# The standard deviation of a normal error whose mean absolute size is 1.
DEVIATION = np.sqrt(np.pi / 2)
DRAWS = 4000
# Any run of this number's multiples covers 0 to 1 evenly, so nothing need be random.
GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
TINY = 1e-6
FILE = "calibration.npz"


@dataclass(frozen=True)
class Calibration:
    """The last row of `sizes` is for a group that the fit has not seen."""

    sizes: Floats  # group x clock slot: the mean absolute everyday error, in noises
    errors: Floats  # group x past day x clock slot, in those sizes
    shape: Floats  # the quantiles of all such errors at SHAPE_LEVELS
    doubt_of_response: Floats  # direction: a standard deviation, as a share of the response
    doubt_of_reach: Floats  # direction: the same, as a share of the demand of those taking part
    events: Ints  # direction

    @classmethod
    def fit(
        cls,
        conditions: Conditions,
        error_kwh: Floats,
        response_kwh: Floats,
        reach_kwh: Floats,
        ranges: TrainedRanges,
    ) -> Self:
        """Errors are group x day x period; response and reach have a further axis, direction."""
        is_plain = (conditions.slots != NO_SLOT).sum(axis=1) == CLOCK_SLOTS
        error, response, reach = (
            (kwh.T / conditions.noise_kwh.T).T[:, is_plain, :CLOCK_SLOTS]
            for kwh in (error_kwh, response_kwh, reach_kwh)
        )
        is_known = np.isfinite(error)
        # Where the response is small beside the noise, so is any doubt about it.
        is_quiet = is_known & (reach == 0).all(axis=3) & (np.abs(response).sum(axis=3) < 1)
        sizes, latest = _sizes(np.abs(error), is_quiet if is_quiet.any() else is_known)

        events = np.array([ranges.directions[name].events for name in DIRECTIONS])
        doubts = np.zeros((2, len(DIRECTIONS)))
        for way, count in enumerate(events):
            at = is_known & (reach[..., way] > 0)
            doubts[:, way] = _doubts(
                error[at], sizes[at], response[..., way][at], reach[..., way][at], count
            )
        doubt = ((doubts[0] * response) ** 2 + (doubts[1] * reach) ** 2).sum(axis=3)
        errors = error / np.sqrt(sizes**2 + doubt / DEVIATION**2)
        shape = np.quantile(errors[is_known], SHAPE_LEVELS)
        return cls(latest, _whole_days(errors), shape, doubts[0], doubts[1], events)

    @property
    def days(self) -> int:
        return int(self.errors.shape[1])

    @cached_property
    def draws(self) -> tuple[Ints, Floats]:
        """Pairs of a past day and, for each direction, a surprise. They are spread evenly."""
        repeats = -(-DRAWS // self.days)
        draw = np.arange(repeats * self.days)
        return draw // repeats, self.surprises((0.5 + draw * GOLDEN_RATIO) % 1).T

    def surprises(self, levels: Floats) -> Floats:
        """Direction x level: quantiles of an event's own surprise. Few events give long tails."""
        return np.asarray(stdtrit(self.events[:, None] + PARAMS["prior_events"] - 1, levels))

    def departures_kwh(
        self, size_kwh: Floats, response_kwh: Floats, reach_kwh: Floats, levels: Floats
    ) -> Floats:
        """Quantiles of demand less the model's middle, along a new last axis."""
        median = np.interp(0.5, SHAPE_LEVELS, self.shape)
        everyday_kwh = size_kwh[..., None] * (np.interp(levels, SHAPE_LEVELS, self.shape) - median)
        surprises = self.surprises(levels)
        # At worst nobody responds. Doubt beyond that would make a larger response look riskier.
        share = np.clip(self.doubt_of_response[:, None] * surprises, -1, 1)
        doubt = response_kwh**2 @ share**2
        doubt += reach_kwh**2 @ (self.doubt_of_reach[:, None] * surprises) ** 2
        spread_kwh = np.sign(levels - 0.5) * np.sqrt(everyday_kwh**2 + doubt)
        return np.asarray(size_kwh[..., None] * median + spread_kwh)

    def save(self, folder: Path) -> None:
        np.savez(folder / FILE, **{field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def load(cls, folder: Path) -> Self:
        with np.load(folder / FILE) as arrays:
            return cls(**arrays)


def _sizes(miss: Floats, is_used: Bools) -> tuple[Floats, Floats]:
    """The size of errors as it stood before each day, and after the last with any."""
    overall = max(miss[is_used].mean(), TINY)
    totals, counts = (
        gaussian_filter1d(np.where(is_used, values, 0.0), BLUR_SLOTS, axis=2, mode="wrap")
        for values in (miss, 1.0)
    )
    total, count = np.zeros_like(totals[:, 0]), np.zeros_like(totals[:, 0])
    sizes, size = np.empty_like(totals), np.full_like(total, overall)
    for day in range(totals.shape[1]):
        sizes[:, day] = size
        fading = 0.5 ** (is_used[:, day].any() / PARAMS["recent_days"])
        total, count = fading * total + totals[:, day], fading * count + counts[:, day]
        size = (total + PARAMS["prior_days"] * overall) / (count + PARAMS["prior_days"])
    return sizes, np.vstack([size, np.full(CLOCK_SLOTS, max(overall, 1))])


def _doubts(error: Floats, size: Floats, response: Floats, reach: Floats, events: int) -> Floats:
    """The likeliest doubts of response and reach, given one direction's errors inside events."""
    prior = np.array([PARAMS["prior_doubt"] ** 2, 0])
    if not len(error):
        return np.asarray(np.sqrt(prior))
    parts = np.column_stack([response, reach]) ** 2
    units = np.maximum(parts.mean(axis=0), TINY) / np.maximum((error**2).mean(), TINY)

    def misfit(shares: Floats) -> float:
        # Laplace's likelihood, so that one wild event does not set the band for all.
        expected = np.sqrt(size**2 + parts @ (shares / units) / DEVIATION**2)
        return float(np.mean(np.log(expected) + np.abs(error) / expected))

    variances = minimize(misfit, np.full(2, 0.2), bounds=[(0, 10)] * 2).x / units
    weight = events / (events + PARAMS["prior_events"])
    return np.asarray(np.sqrt(weight * variances + (1 - weight) * prior))


def _whole_days(errors: Floats) -> Floats:
    """A group's gaps take another group's errors, which errs toward their moving together."""
    donor = np.isfinite(errors).argmax(axis=0)[None]
    filled = np.where(np.isfinite(errors), errors, np.take_along_axis(errors, donor, axis=0))
    return filled[:, np.isfinite(filled).all(axis=(0, 2))].astype(np.float32)
