"""Logistic regression with an offset, which scikit-learn's does not take."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from features.arrays import Bools, Floats

MIN_PROBABILITY = 1e-4


def log_odds(probability: Floats) -> Floats:
    """Return the logit of each probability, clipped so that it is finite."""
    return np.asarray(logit(np.clip(probability, MIN_PROBABILITY, 1 - MIN_PROBABILITY)))


def fit_calibration(terms: Floats, happened: Bools, offset: Floats, l2_penalty: float) -> Floats:
    """Return the weights w that best fit P(happened) = expit(offset + terms w).

    They minimise the negative log likelihood plus l2_penalty |w|^2 / 2, so with little data the
    offset is left as it is. `terms` is row x term.
    """
    terms = terms.astype(float)

    def loss(weights: Floats) -> tuple[float, Floats]:
        logits = offset + terms @ weights
        penalty = l2_penalty / 2 * weights @ weights
        cost = np.logaddexp(0, logits).sum() - logits[happened].sum() + penalty
        return cost, terms.T @ (expit(logits) - happened) + l2_penalty * weights

    def hessian(weights: Floats) -> Floats:
        probability = expit(offset + terms @ weights)
        variance = probability * (1 - probability)
        return np.asarray(terms.T * variance @ terms + l2_penalty * np.eye(len(weights)))

    start = np.zeros(terms.shape[1])
    result = minimize(loss, start, jac=True, hess=hessian, method="trust-exact", tol=1e-2)
    return np.asarray(result.x)
