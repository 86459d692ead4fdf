"""Linear quantile regression, the model of section 6.9 of the CrowdFlex paper."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, minimize
from scipy.stats import norm

from features.arrays import Floats
from training.flexibility.inputs import Rows
from training.flexibility.quantiles import LEVELS
from training.flexibility.response_terms import SIGNS, is_price_term

PARAMS = {
    # Half the width, in noises, over which the pinball loss's corner is rounded.
    "smoothing": 0.25,
    # Penalties on a coefficient's mean over the levels, and on its departures from that mean.
    "shrinkage": 10.0,
    "level_shrinkage": 10.0,
}
BACKGROUND_SCALE = 0.3
MIN_RESPONSE_SCALE = 0.03
FILE = "coefficients.parquet"


@dataclass(frozen=True)
class LinearQuantiles:
    coefficients: pd.DataFrame  # term x level

    @classmethod
    def fit(cls, rows: Rows) -> Self:
        coefficients = _solve(rows.terms, rows.target)
        return cls(pd.DataFrame(coefficients, rows.terms.columns, [f"{p:.2f}" for p in LEVELS]))

    def predict(self, rows: Rows) -> Floats:
        terms = rows.terms[self.coefficients.index]
        return np.asarray(terms.to_numpy() @ self.coefficients.to_numpy())

    def save(self, folder: Path) -> None:
        self.coefficients.to_parquet(folder / FILE)

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls(pd.read_parquet(folder / FILE))


def _solve(terms: pd.DataFrame, target: Floats) -> Floats:
    """Minimise the smoothed pinball loss of all levels at once, with ridge penalties.

    Smoothing follows He, Pan, Tan and Zhou, "Smoothed Quantile Regression with Large-Scale
    Inference", with a uniform kernel. It admits a gradient method, which is far quicker than a
    linear programme and can hold the price coefficients at or above zero.
    """
    width = PARAMS["smoothing"]
    mean_penalty, level_penalty = _penalties(terms, target)
    # In these units every coefficient bends the loss about equally, so the search is short.
    unit = 1 / np.sqrt(0.2 * (terms.to_numpy() ** 2).sum(axis=0)[:, None] + level_penalty + 1)
    x = np.ascontiguousarray(terms.to_numpy() * unit.T)

    def loss_and_gradient(flat: Floats) -> tuple[float, Floats]:
        scaled = flat.reshape(-1, len(LEVELS))
        error = target[:, None] - x @ scaled
        corner = np.clip(error, -width, width)
        slope = corner / (2 * width) + (LEVELS - 0.5)
        mean = unit * scaled.mean(axis=1, keepdims=True)
        pull = mean_penalty * mean + level_penalty * (unit * scaled - mean)
        loss = np.vdot(slope, error) - np.vdot(corner, corner) / (4 * width)
        return float(loss + np.vdot(pull, unit * scaled) / 2), (unit * pull - x.T @ slope).ravel()

    start = np.outer(terms.columns == "constant", norm.ppf(LEVELS)) / unit
    lowest = np.repeat([0 if is_price_term(name) else -np.inf for name in terms], len(LEVELS))
    result = minimize(
        loss_and_gradient,
        start.ravel(),
        jac=True,
        method="L-BFGS-B",
        bounds=Bounds(lowest, np.inf),
        options={"ftol": 1e-7, "maxiter": 1000},
    )
    return np.asarray(unit * result.x.reshape(-1, len(LEVELS)))


def _penalties(terms: pd.DataFrame, target: Floats) -> tuple[Floats, Floats]:
    """Term x 1. The larger a direction's plain response, the more its details may differ."""
    scale = pd.Series(BACKGROUND_SCALE, terms.columns)
    is_main = terms.columns == "constant"
    for direction in SIGNS:
        during = terms[f"{direction}.during"].to_numpy()
        response = abs(during @ target) / max(during @ during, 1e-9)
        scale[terms.columns.str.startswith(direction)] = max(response, MIN_RESPONSE_SCALE)
        is_main |= terms.columns == f"{direction}.during"
    precision = np.where(is_main, 0.01, 1)[:, None] / scale.to_numpy()[:, None] ** 2
    return PARAMS["shrinkage"] * precision, PARAMS["level_shrinkage"] * precision
