"""The distribution of demand about the model's median, from out-of-sample residuals.

A residual has two parts. The everyday part has a mean absolute error (MAE) for each group and time
of day, which follows the latest weeks. Whole past days of it are kept, to show how half hours and
groups move together. The other part is uncertainty about the response, which all the half hours
of an event share. At quantile level q, the two add in quadrature:

    everyday = MAE x (empirical quantile q - empirical median)
    event^2  = (response x response_sd x t)^2 + (participants' demand x participant_sd x t)^2
               + (doubt x z)^2

where t is Student's quantile q, with more degrees of freedom the more past events there are, and z
is the normal one. The first two terms are how one event differs from the next. The doubt is the
standard error of the mean response, which falls as events are added.

Those spreads are fitted to all past half hours, but shortfalls are autocorrelated. So
participant_sd also grows while the latest events miss their firm volume too often, then shrinks.
"""

from dataclasses import astuple, dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import scipy
from scipy.special import ndtr, ndtri, stdtrit

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS
from features.event_terms import DIRECTIONS, NO_SLOT, SIGNS
from training.demand.bands import COVERAGE, STEP
from training.flexibility.group_features import GroupFeatures
from training.flexibility.ranges import TrainedRanges

PARAMS = {
    "recent_days": 21.0,  # the half life of the MAE's weights
    "prior_days": 8.0,  # the weight of the overall MAE, beside that of one time of day
    "drift_days": 10.0,  # the half life of the weights in the MAE's drift
    "steady_days": 3.0,  # the weight of no drift, beside that of one day's errors
    "prior_doubt": 0.25,  # `response_sd` until events show otherwise
    "prior_events": 3.0,  # the weight of that prior
}
SMOOTHING_SD_SLOTS = 2.0
FINE_LEVELS = np.linspace(0, 1, 2001)
SD_PER_MAE = np.sqrt(np.pi / 2)  # for a normal distribution
DRAWS = 4000
# The multiples of this number, modulo 1, cover 0 to 1 evenly, so no draw need be random.
GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
SILVER_RATIO = np.sqrt(2) - 1  # the same, and independent of the first
ASKED = np.array(list(SIGNS.values()))
TINY = 1e-6
FILE = "calibration.npz"
# The fields' keys in that file, in order.
NPZ_KEYS = ("sizes", "errors", "shape", "doubt_of_response", "doubt_of_reach", "events")


@dataclass(frozen=True)
class Calibration:
    """The spread of a fit's residuals. The last row of `mae` is for a group that is new to it."""

    mae: Floats  # group x clock slot, scaled
    residuals: Floats  # group x past day x clock slot, in MAEs
    residual_quantiles: Floats  # of them all, at FINE_LEVELS
    response_sd: Floats  # direction: a standard deviation, as a share of the response
    participant_sd: Floats  # direction: the same, as a share of the participants' demand
    events: Ints  # direction

    @classmethod
    def fit(
        cls,
        features: GroupFeatures,
        residual_kwh: Floats,
        response_kwh: Floats,
        participant_kwh: Floats,
        doubt_kwh: Floats,
        ranges: TrainedRanges,
    ) -> Self:
        """Fit to arrays of group x day x period. The last three have a further axis, direction."""
        is_ordinary_day = (features.slots != NO_SLOT).sum(axis=1) == CLOCK_SLOTS
        residual, response, participant, doubt = (
            (kwh.T / features.scale_kwh.T).T[:, is_ordinary_day, :CLOCK_SLOTS]
            for kwh in (residual_kwh, response_kwh, participant_kwh, doubt_kwh)
        )
        is_known = np.isfinite(residual)
        # Where the response is under one scale, its uncertainty is small enough to ignore.
        is_everyday = is_known & (participant == 0).all(axis=3) & (np.abs(response).sum(axis=3) < 1)
        is_used = is_everyday if is_everyday.any() else is_known
        everyday_mae, latest = _running_mae(np.abs(residual), is_used)
        mae = np.sqrt(everyday_mae**2 + (doubt**2).sum(axis=3) / SD_PER_MAE**2)

        events = np.array([ranges.directions[name].events for name in DIRECTIONS])
        sd = np.zeros((2, len(DIRECTIONS)))
        for direction, count in enumerate(events):
            at = is_known & (participant[..., direction] > 0)
            sizes = np.column_stack([each[..., direction][at] for each in (response, participant)])
            sd[:, direction] = _fit_event_sd(residual[at], mae[at], sizes, count)
        event_variance = ((sd[0] * response) ** 2 + (sd[1] * participant) ** 2).sum(axis=3)
        residuals = residual / np.sqrt(mae**2 + event_variance / SD_PER_MAE**2)
        quantiles = np.quantile(residuals[is_known], FINE_LEVELS)
        complete_days = _complete_days(residuals)

        scale_kwh = features.scale_kwh[:, is_ordinary_day, :CLOCK_SLOTS]
        for direction, sign in enumerate(ASKED):
            # These sums turn scaled values into the kWh of all that each day's events covered.
            at = is_known & (participant[..., direction] > 0)
            own = (each[..., direction] for each in (response, participant, doubt))
            errors_kwh, *sizes_kwh = (
                (scale_kwh * each).sum(axis=(0, 2), where=at) for each in (sign * residual, *own)
            )
            mae_kwh = np.where(at, scale_kwh * everyday_mae, 0)
            everyday_kwh = sign * np.tensordot(mae_kwh, complete_days, ((0, 2), (0, 2)))
            variances = np.append(sd[:, direction], 1) ** 2 @ np.square(sizes_kwh)
            added = _tracked_sd(errors_kwh, everyday_kwh, variances, sizes_kwh[1])
            sd[1, direction] = np.hypot(sd[1, direction], added)
        return cls(latest, complete_days, quantiles, sd[0], sd[1], events)

    @property
    def days(self) -> int:
        return int(self.residuals.shape[1])

    @cached_property
    def draws(self) -> tuple[Ints, Floats]:
        """Each sample path's past day, and its value of t for each direction, spread evenly."""
        repeats = -(-DRAWS // self.days)
        draw = np.arange(repeats * self.days)
        return draw // repeats, self.t_quantiles((0.5 + draw * GOLDEN_RATIO) % 1).T

    @cached_property
    def normal_draws(self) -> Floats:
        """Each sample path's value of z, spread evenly."""
        return np.asarray(ndtri((0.5 + np.arange(len(self.draws[0])) * SILVER_RATIO) % 1))

    def save(self, folder: Path) -> None:
        np.savez(folder / FILE, **dict(zip(NPZ_KEYS, astuple(self), strict=True)))

    @classmethod
    def load(cls, folder: Path) -> Self:
        with np.load(folder / FILE) as saved:
            return cls(*(saved[key] for key in NPZ_KEYS))

    def t_quantiles(self, levels: Floats) -> Floats:
        """Return Student's quantiles, as direction x level."""
        return np.asarray(stdtrit(self.events[:, None] + PARAMS["prior_events"] - 1, levels))


def _running_mae(absolute: Floats, is_used: Bools) -> tuple[Floats, Floats]:
    """Return the MAE as it stood before each day, and as it stands after the last.

    One time of day has few errors, so its MAE is slow to follow a change of season. It is
    multiplied by the drift: how the latest days' errors, at any time, compared with their MAEs.
    """
    overall = max(absolute[is_used].mean(), TINY)
    totals, counts = (
        scipy.ndimage.gaussian_filter1d(
            np.where(is_used, values, 0.0), SMOOTHING_SD_SLOTS, axis=2, mode="wrap"
        )
        for values in (absolute, 1.0)
    )
    total, count = np.zeros_like(totals[:, 0]), np.zeros_like(totals[:, 0])
    by_day, mae = np.empty_like(totals), np.full_like(total, overall)
    drift, excess, weight = np.ones((len(mae), 1)), 0.0, 0.0
    for day in range(totals.shape[1]):
        by_day[:, day], used = drift * mae, is_used[:, day]
        decay = 0.5 ** (used.any() / PARAMS["drift_days"])
        excesses = np.where(used, absolute[:, day] / mae - 1, 0)
        excess = decay * excess + excesses.mean(axis=1, keepdims=True)
        weight = decay * weight + used.mean(axis=1, keepdims=True)
        drift = 1 + excess / (weight + PARAMS["steady_days"])
        decay = 0.5 ** (used.any() / PARAMS["recent_days"])
        total, count = decay * total + totals[:, day], decay * count + counts[:, day]
        mae = (total + PARAMS["prior_days"] * overall) / (count + PARAMS["prior_days"])
    return by_day, np.vstack([drift * mae, np.full(CLOCK_SLOTS, max(overall, 1))])


def _fit_event_sd(residual: Floats, mae: Floats, sizes: Floats, events: int) -> Floats:
    """Return one direction's two standard deviations, by maximum likelihood with a prior.

    `sizes` has the response and the participants' demand of each half hour in its events.
    """
    prior = np.array([PARAMS["prior_doubt"] ** 2, 0])
    if events <= 1 or not len(residual):  # one event cannot show how events differ
        return np.asarray(np.sqrt(prior))
    squares = sizes**2
    units = np.maximum(squares.mean(axis=0), TINY) / np.maximum((residual**2).mean(), TINY)

    def negative_log_likelihood(shares: Floats) -> float:
        # It is Laplace's, so that one outlying event does not set the band for all.
        expected = np.sqrt(mae**2 + squares @ (shares / units) / SD_PER_MAE**2)
        return float(np.mean(np.log(expected) + np.abs(residual) / expected))

    best = scipy.optimize.minimize(negative_log_likelihood, np.full(2, 0.2), bounds=[(0, 10)] * 2)
    variances = best.x / units
    weight = (events - 1) / (events - 1 + PARAMS["prior_events"])
    return np.asarray(np.sqrt(weight * variances + (1 - weight) * prior))


def _tracked_sd(errors: Floats, everyday: Floats, variances: Floats, sizes: Floats) -> float:
    """Return the spread that the latest shortfalls add, as a share of the participants' demand.

    Each day has its events' delivery less their forecast, a row of everyday errors for the same
    half hours, the variance of their shared error, and their participants' demand. A multiple of a
    typical day's spread is tracked as a demand band's is, but never falls below 1.
    """
    if not len(days := np.flatnonzero(sizes)) or not everyday.size:
        return 0.0
    typical = np.median((everyday.var(axis=1) + variances)[days] / sizes[days] ** 2)
    multiple, added = 1.0, 0.0
    for day in days:
        sd = np.sqrt(variances[day] + added * sizes[day] ** 2)
        is_short = ndtr((errors[day] - everyday[day]) / max(sd, TINY)).mean() < 1 - COVERAGE
        multiple = max(multiple * np.exp(STEP * (is_short - (1 - COVERAGE))), 1)
        added = (multiple**2 - 1) * typical
    return float(np.sqrt(added))


def _complete_days(residuals: Floats) -> Floats:
    """Return whole days. A group's gaps take another's residuals, which errs toward correlation."""
    donor = np.isfinite(residuals).argmax(axis=0)[None]
    filled = np.where(np.isfinite(residuals), residuals, np.take_along_axis(residuals, donor, 0))
    return filled[:, np.isfinite(filled).all(axis=(0, 2))].astype(np.float32)
