"""Penalised regression, with a penalty for each term chosen by generalised cross-validation."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from features.arrays import Bools, Floats, Ints
from training.substations.families import Family

LOG_PENALTY_BOUNDS = (-9.0, 14.0)
TINY = 1e-12  # keeps a perfect fit's logarithm finite


@dataclass(frozen=True)
class PenalisedFit:
    coefficients: Floats
    inverse: Floats  # of the penalised cross-product; times `scale`, the posterior covariance
    deviance: float
    scale: float
    edf: Floats  # effective degrees of freedom, by column
    test_df: float  # the trace of 2F - FF, which suits a test better than that of F
    gcv: float
    gcv_slope: Floats  # of log GCV, against the log of each column's penalty


def fit_penalised(
    design: Floats, response: Floats, family: Family, penalty: Floats
) -> PenalisedFit:
    """Minimise the deviance plus the sum of `penalty` x coefficient squared."""
    rows, target, ridge = len(response), family.link(response), np.diag(penalty)
    gram = design.T @ design
    inverse = np.linalg.inv(gram + ridge)
    coefficients = inverse @ (design.T @ target)
    residual = target - design @ coefficients
    if family is Family.GAMMA:
        for _ in range(50):  # Newton's method, from the fit to the logs
            ratio = np.exp(residual)
            curvature = (design.T * ratio) @ design + ridge
            step = np.linalg.solve(curvature, design.T @ (ratio - 1) - penalty * coefficients)
            largest_move = np.abs(design @ step).max()
            coefficients = coefficients + step / max(largest_move, 1)
            residual = target - design @ coefficients
            if largest_move < 1e-4:
                break
        deviance = 2 * float(np.sum(np.expm1(residual) - residual)) + TINY
        pearson = float(np.sum(np.expm1(residual) ** 2)) + TINY
        pull = np.linalg.solve(curvature, penalty * coefficients)
    else:
        deviance = pearson = float(residual @ residual) + TINY
        pull = inverse @ (penalty * coefficients)

    influence = inverse @ gram  # a Gamma's expected weights under a log link are all 1
    edf = np.diag(influence)
    free = rows - edf.sum()
    deviance_slope = 2 * pull * penalty * coefficients
    edf_slope = -penalty * np.sum(influence * inverse, axis=1)
    return PenalisedFit(
        coefficients=coefficients,
        inverse=inverse,
        deviance=float(deviance),
        scale=float(pearson / free),
        edf=edf,
        test_df=float(2 * edf.sum() - np.sum(influence * influence.T)),
        gcv=float(rows * deviance / free**2),
        gcv_slope=deviance_slope / deviance + 2 * edf_slope / free,
    )


def choose_penalties(
    design: Floats, response: Floats, family: Family, term: Ints, is_bend: Bools
) -> Floats:
    """A penalty for each column: none on a line, and one shared by the bends of each `term`."""
    owns = ((term[:, None] == np.unique(term[is_bend])) & is_bend[:, None]).astype(float)
    if not owns.size:
        return np.zeros(len(term))

    def log_gcv(log_penalties: Floats) -> tuple[float, Floats]:
        fit = fit_penalised(design, response, family, owns @ np.exp(log_penalties))
        # Scaled like a log likelihood, so that the first step is of a useful size.
        return len(response) * np.log(fit.gcv), len(response) * fit.gcv_slope @ owns

    terms = owns.shape[1]
    found = minimize(
        log_gcv,
        np.zeros(terms),
        jac=True,
        method="L-BFGS-B",
        bounds=[LOG_PENALTY_BOUNDS] * terms,
        options={"gtol": 0.01},
    )
    return np.asarray(owns @ np.exp(found.x))
