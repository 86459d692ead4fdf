"""Penalised linear fits on plain arrays."""

import numpy as np
from scipy.optimize import Bounds, minimize

from features.arrays import Bools, Floats, Ints
from training.flexibility.quantiles import LEVELS

# Half the width over which the pinball loss's corner is rounded, for errors of about 1.
SMOOTHING = 0.25


def quantile_regression(
    terms: Floats, targets: Floats, penalty: Floats, is_rising: Bools
) -> Floats:
    """Term x level coefficients b that minimise pinball(targets - terms b) + penalty b^2 / 2.

    `targets` is row x 1, or row x level. Terms that `is_rising` marks get no negative coefficient.
    The loss is smoothed with a uniform kernel (He, Pan, Tan and Zhou, "Smoothed Quantile Regression
    with Large-Scale Inference"), so a gradient method fits all levels at once, far sooner than a
    linear programme.
    """
    # In these units every coefficient bends the loss about equally, so the search is short.
    unit = 1 / np.sqrt(0.2 * (terms**2).sum(axis=0) + penalty + 1)
    x = np.ascontiguousarray(terms * unit)
    stiffness = (penalty * unit**2)[:, None]

    def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
        scaled = flat.reshape(-1, len(LEVELS))
        error = targets - x @ scaled
        corner = np.clip(error, -SMOOTHING, SMOOTHING)
        slope = corner / (2 * SMOOTHING) + (LEVELS - 0.5)
        pull = stiffness * scaled
        loss = np.vdot(slope, error) - np.vdot(corner, corner) / (4 * SMOOTHING)
        return float(loss + np.vdot(pull, scaled) / 2), (pull - x.T @ slope).ravel()

    lowest = np.repeat(np.where(is_rising, 0, -np.inf), len(LEVELS))
    result = minimize(
        loss_and_gradient,
        np.zeros(len(lowest)),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lowest, np.inf),
        options={"ftol": 1e-6, "maxiter": 1000},
    )
    return np.asarray(unit[:, None] * result.x.reshape(-1, len(LEVELS)))


def hindsight(terms: Floats, target: Floats, penalty: Floats, block: Ints) -> Floats:
    """For each row, a ridge regression's fit less its fit without sight of that row's block.

    Added to a like model's errors, it gives about the errors that unseen rows would have.
    """
    gram = terms.T @ terms + np.diag(penalty)
    moment = terms.T @ target
    gain = terms @ np.linalg.solve(gram, moment)
    for number in np.unique(block):
        is_out = block == number
        x, y = terms[is_out], target[is_out]
        gain[is_out] -= x @ np.linalg.solve(gram - x.T @ x, moment - x.T @ y)
    return np.asarray(gain)
