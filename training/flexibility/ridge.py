"""A robust Bayesian ridge regression, which starts from a prior and learns from each event.

The coefficients b minimise sum(weight x huber(target - X b - V a)) + sum(penalty x (b - m)^2) / 2,
by iteratively reweighted least squares, and those of price cannot be negative. The mean m is 1 for
the prior's own terms and 0 for the rest. scikit-learn's HuberRegressor has no bounds, and one
penalty for all terms.

An event's half hours and groups err together, so each day's event has a random effect a, with the
shape V. One event then counts as one case, however many homes and half hours it had. The inverse
of the penalised Gram matrix is the coefficients' covariance (Henderson's mixed model equations).
The effects shrink to zero as events are added, because a pooled fit then forecasts better.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from features.arrays import Bools, Floats, Ints
from features.event_terms import DIRECTIONS
from training.flexibility import calibration
from training.flexibility.group_features import DesignMatrix
from training.flexibility.prior import Prior
from training.flexibility.response_terms import MAIN_TERM, PRIOR_TERMS, is_price_term

PARAMS = {
    "background_penalty": 100.0,
    "response_penalty": 15.0,
    "offer_penalty": 1.5,  # for price and notice, which may move the response by its whole size
    "half_life_days": 120.0,
    "shared_error": 0.8,  # the baseline's error that lasts through an event, in scales
    "pooled_events": 30.0,  # the random effects fade over this many days of events
}
MIN_RESPONSE = 0.03
# A residual beyond this many scales pulls no harder, as in median regression.
HUBER_THRESHOLD = 1.5
IRLS_ROUNDS = 3


@dataclass(frozen=True)
class Posterior:
    """The covariates' coefficients and then each direction's, with their covariance."""

    mean: Floats
    covariance: Floats
    from_prior: Floats  # the part of `mean` that the prior puts there


def robust_ridge(matrix: DesignMatrix, prior: Prior) -> tuple[Posterior, dict[int, Posterior]]:
    """Return the posterior, and for each of the `week_blocks` that of a fit which leaves it out."""
    target, recency, block = matrix.target, recency_weights(matrix.day), week_blocks(matrix.day)
    terms = np.hstack([matrix.covariates, matrix.responses.reshape(len(target), -1)])
    names = matrix.covariate_names + matrix.response_names * len(DIRECTIONS)
    is_nonnegative = np.array([is_price_term(name) for name in names])
    during = matrix.responses[..., matrix.response_names.index(MAIN_TERM)]
    expected = np.array([prior.response(direction) for direction in DIRECTIONS])
    sizes = np.maximum(_rough_coefficients(matrix, MAIN_TERM, expected), MIN_RESPONSE)
    penalty = _penalty(matrix, sizes, prior)
    pull = penalty * np.isin(names, PRIOR_TERMS)  # the prior's precision times its mean
    event_sd = calibration.PARAMS["prior_doubt"] * sizes * during
    shapes = np.sign(during) * np.hypot(event_sd, PARAMS["shared_error"])
    events = []
    for shape in shapes.T:
        days = _rows_by(matrix.day, shape != 0).values()
        faded = shape * np.exp(-((len(days) / PARAMS["pooled_events"]) ** 2) / 2)
        events += [(rows, faded[rows], recency[rows[0]] / recency.max()) for rows in days]

    members, weights = _rows_by(block, np.ones(len(block), bool)), recency
    for _ in range(IRLS_ROUNDS):
        grams, moments, effects = {}, {}, []
        for number, rows in members.items():
            root = np.sqrt(weights[rows])
            x = terms[rows] * root[:, None]
            grams[number], moments[number] = x.T @ x, x.T @ (root * target[rows])
        for rows, shape, precision in events:
            weighted = weights[rows] * shape
            gain = weighted / (weighted @ shape + precision)  # the effect is gain @ residuals
            grams[block[rows[0]]] -= np.outer(weighted @ terms[rows], gain @ terms[rows])
            moments[block[rows[0]]] -= weighted @ terms[rows] * (gain @ target[rows])
            effects.append((rows, shape, gain))
        gram, moment = sum(grams.values(), np.diag(penalty)), sum(moments.values(), pull)
        fitted = _solve_bounded(gram, moment, is_nonnegative)
        residuals = target - terms @ fitted
        for rows, shape, gain in effects:
            residuals[rows] -= shape * (gain @ residuals[rows])
        weights = recency * HUBER_THRESHOLD / np.maximum(np.abs(residuals), HUBER_THRESHOLD)

    is_free = ~is_nonnegative | (fitted > 0)
    held_out = {n: _posterior(gram - grams[n], moment - moments[n], pull, is_free) for n in members}
    return _posterior(gram, moment, pull, is_free), held_out


def recency_weights(day: Ints) -> Floats:
    """Return weights with a mean of 1 that fall with age, since habits and engagement drift."""
    weights = 0.5 ** ((day.max() - day) / PARAMS["half_life_days"])
    return np.asarray(weights / weights.mean())


def week_blocks(day: Ints) -> Ints:
    """Return each row's cross-validation block: its week, or fewer days in a short history."""
    days, rank = np.unique(day, return_inverse=True)
    return np.asarray(rank // np.clip(len(days) // 15, 1, 7))


def _rows_by(labels: Ints, is_used: Bools) -> dict[int, Ints]:
    rows = np.flatnonzero(is_used)
    return {int(label): rows[labels[rows] == label] for label in np.unique(labels[rows])}


def _rough_coefficients(matrix: DesignMatrix, name: str, expected: Floats | float) -> Floats:
    """Return the size of one term's coefficient by direction. `expected` counts as one event."""
    term = matrix.responses[..., matrix.response_names.index(name)]
    days = np.array([len(np.unique(matrix.day[each != 0])) for each in term.T])
    # What the baseline's own error could have made is not counted.
    error = PARAMS["shared_error"] * np.abs(term).sum(axis=0) / np.sqrt(np.maximum(days, 1))
    seen = np.maximum(np.abs(matrix.target @ term) - error, 0) / np.maximum((term**2).sum(0), 1e-9)
    return np.asarray((days * seen + expected) / (days + 1))


def _penalty(matrix: DesignMatrix, sizes: Floats, prior: Prior) -> Floats:
    """Return each term's penalty, which is lower in a direction with a larger response."""
    doubts = np.array([prior.doubt(direction) for direction in DIRECTIONS])

    def of_term(name: str) -> Floats:
        if name in PRIOR_TERMS:
            # The prior widens if the response is far above it, as a heavy-tailed one would.
            size = np.maximum(_rough_coefficients(matrix, name, 1), 1)
            return np.asarray(1 / (doubts * size) ** 2)
        is_offer = is_price_term(name) or name == "notice"
        return PARAMS["offer_penalty" if is_offer else "response_penalty"] / sizes**2

    response = np.array([of_term(name) for name in matrix.response_names])
    covariates = np.full(len(matrix.covariate_names), PARAMS["background_penalty"])
    return np.concatenate([covariates, *response.T])


def _posterior(gram: Floats, moment: Floats, pull: Floats, is_free: Bools) -> Posterior:
    covariance, free = np.zeros(gram.shape), np.ix_(is_free, is_free)
    covariance[free] = np.linalg.inv(gram[free])
    return Posterior(covariance @ moment, covariance, covariance @ pull)


def _solve_bounded(gram: Floats, moment: Floats, is_nonnegative: Bools) -> Floats:
    root = scipy.linalg.cholesky(gram)
    lower = np.where(is_nonnegative, 0, -np.inf)
    target = scipy.linalg.solve_triangular(root, moment, trans="T")
    best = scipy.optimize.lsq_linear(root, target, (lower, np.inf), "bvls")
    return np.asarray(np.maximum(best.x, lower))
