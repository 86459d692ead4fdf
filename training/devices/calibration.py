"""Logistic regression that corrects a given guess, and with little data leaves it alone."""

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from features.arrays import Bools, Floats

SUREST = 1e-4


def log_odds(probability: Floats) -> Floats:
    return np.asarray(logit(np.clip(probability, SUREST, 1 - SUREST)))


def fit_calibration(terms: Floats, happened: Bools, guess: Floats, caution: float) -> Floats:
    """Weights for which `expit(guess + terms @ weights)` is likeliest, under a ridge penalty."""
    terms = terms.astype(float)

    def loss(weights: Floats) -> tuple[float, Floats]:
        odds = guess + terms @ weights
        cost = np.logaddexp(0, odds).sum() - odds[happened].sum() + caution / 2 * weights @ weights
        return cost, terms.T @ (expit(odds) - happened) + caution * weights

    def curvature(weights: Floats) -> Floats:
        chance = expit(guess + terms @ weights)
        return np.asarray(
            terms.T * (chance * (1 - chance)) @ terms + caution * np.eye(len(weights))
        )

    start = np.zeros(terms.shape[1])
    return np.asarray(
        minimize(loss, start, jac=True, hess=curvature, method="trust-exact", tol=1e-2).x
    )
