"""A robust, penalised linear fit on plain arrays."""

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear

from features.arrays import Bools, Floats, Ints

# Beyond this size an error pulls no harder, as in median regression.
HUBER = 1.5
ROUNDS = 3


def robust_ridge(
    terms: Floats, target: Floats, weights: Floats, penalty: Floats, is_rising: Bools, block: Ints
) -> tuple[Floats, dict[int, Floats]]:
    """Coefficients b that minimise weights x huber(target - terms b) + penalty b^2 / 2.

    Terms that `is_rising` marks get no negative coefficient. Also returns, for each `block` of
    rows, the coefficients of a fit that has not seen it.
    """
    members = {int(number): np.flatnonzero(block == number) for number in np.unique(block)}
    trust = weights
    for _ in range(ROUNDS):
        grams, moments = {}, {}
        for number, rows in members.items():
            root = np.sqrt(trust[rows])
            x = terms[rows] * root[:, None]
            grams[number], moments[number] = x.T @ x, x.T @ (root * target[rows])
        gram, moment = sum(grams.values(), np.diag(penalty)), np.sum(list(moments.values()), axis=0)
        fitted = _bounded(gram, moment, is_rising)
        errors = target - terms @ fitted.astype(terms.dtype)
        trust = weights * HUBER / np.maximum(np.abs(errors), HUBER)

    is_free = ~is_rising | (fitted > 0)
    without: dict[int, Floats] = {number: np.zeros(len(fitted)) for number in members}
    for number, coefficients in without.items():
        rest = (gram - grams[number])[np.ix_(is_free, is_free)]
        coefficients[is_free] = np.linalg.solve(rest, (moment - moments[number])[is_free])
    return fitted, without


def _bounded(gram: Floats, moment: Floats, is_rising: Bools) -> Floats:
    root = cholesky(gram)
    lowest = np.where(is_rising, 0, -np.inf)
    target = solve_triangular(root, moment, trans="T")
    return np.asarray(np.maximum(lsq_linear(root, target, (lowest, np.inf), "bvls").x, lowest))
