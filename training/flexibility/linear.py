"""A robust ridge regression for the median of a group's scaled residual.

The coefficients b minimise sum(weight x huber(target - X b)) + sum(penalty x b^2) / 2, by
iteratively reweighted least squares, and those of price cannot be negative. scikit-learn's
HuberRegressor has neither bounds nor a penalty for each term.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear

from features.arrays import Bools, Floats, Ints
from features.event_terms import DIRECTIONS
from training.flexibility.group_features import DesignMatrix
from training.flexibility.response_terms import MAIN_TERM

PARAMS = {"background_penalty": 100.0, "response_penalty": 15.0, "half_life_days": 120.0}
MIN_RESPONSE_SCALE = 0.03
# A residual beyond this many scales pulls no harder, as in median regression.
HUBER_THRESHOLD = 1.5
IRLS_ROUNDS = 3
COVARIATES = "background"  # their part of the stored table
FILE = "coefficients.parquet"


@dataclass(frozen=True)
class MedianForecast:
    """The scaled change from the baseline, and each direction's response within it."""

    change: Floats  # row
    response: Floats  # row x direction


@dataclass(frozen=True)
class LinearMedianModel:
    """The coefficients of the covariates and of the response terms."""

    covariates: pd.Series  # by term
    response: pd.DataFrame  # direction x term

    @classmethod
    def fit(cls, matrix: DesignMatrix) -> tuple[Self, MedianForecast]:
        """Return the fit, and its leave-one-week-out forecast of each row."""
        count, width = len(matrix.target), len(matrix.covariate_names)
        terms = np.hstack([matrix.covariates, matrix.responses.reshape(count, -1)])
        is_price = [name.startswith("price_") for name in matrix.response_names]
        is_nonnegative = np.array([False] * width + is_price * len(DIRECTIONS))
        block = week_blocks(matrix.day)
        fitted, by_block = _robust_ridge(terms, matrix, is_nonnegative, block)
        held_out = MedianForecast(np.zeros(count), np.zeros((count, len(DIRECTIONS))))
        for number, coefficients in by_block.items():
            at = block == number
            by_direction = coefficients[width:].reshape(len(DIRECTIONS), -1)
            held_out.change[at] = terms[at] @ coefficients
            held_out.response[at] = (matrix.responses[at] * by_direction).sum(axis=2)
        covariates = pd.Series(fitted[:width], matrix.covariate_names)
        response = fitted[width:].reshape(len(DIRECTIONS), -1)
        return cls(covariates, pd.DataFrame(response, DIRECTIONS, matrix.response_names)), held_out

    def predict(self, matrix: DesignMatrix) -> MedianForecast:
        response = np.einsum("rdt,dt->rd", matrix.responses, self.response.to_numpy())
        change = matrix.covariates @ self.covariates.to_numpy() + response.sum(axis=1)
        return MedianForecast(change, response)

    def save(self, folder: Path) -> None:
        parts = {COVARIATES: self.covariates} | dict(self.response.iterrows())
        table = pd.concat(parts, names=["part", "term"]).to_frame("coefficient")
        table.to_parquet(folder / FILE)

    @classmethod
    def load(cls, folder: Path) -> Self:
        saved = pd.read_parquet(folder / FILE)["coefficient"]
        return cls(saved[COVARIATES], pd.DataFrame({name: saved[name] for name in DIRECTIONS}).T)


def recency_weights(day: Ints) -> Floats:
    """Return weights with a mean of 1 that fall with age, since habits and engagement drift."""
    weights = 0.5 ** ((day.max() - day) / PARAMS["half_life_days"])
    return np.asarray(weights / weights.mean())


def week_blocks(day: Ints) -> Ints:
    """Return each row's cross-validation block: its week, or fewer days in a short history."""
    days, rank = np.unique(day, return_inverse=True)
    return np.asarray(rank // np.clip(len(days) // 15, 1, 7))


def _penalty(matrix: DesignMatrix) -> Floats:
    """Return each term's penalty, which is lower in a direction with a larger main response."""
    penalties = [np.full(len(matrix.covariate_names), PARAMS["background_penalty"])]
    is_main = np.array(matrix.response_names) == MAIN_TERM
    for during in matrix.responses[:, :, is_main.argmax()].T:
        scale = max(abs(during @ matrix.target) / max(during @ during, 1e-9), MIN_RESPONSE_SCALE)
        penalties.append(PARAMS["response_penalty"] * np.where(is_main, 0.001, 1) / scale**2)
    return np.concatenate(penalties)


def _robust_ridge(
    terms: Floats, matrix: DesignMatrix, is_nonnegative: Bools, block: Ints
) -> tuple[Floats, dict[int, Floats]]:
    """Return the coefficients, and for each block those of a fit that leaves it out."""
    target, weights, penalty = matrix.target, recency_weights(matrix.day), _penalty(matrix)
    members = {int(number): np.flatnonzero(block == number) for number in np.unique(block)}
    robust_weights = weights
    for _ in range(IRLS_ROUNDS):
        grams, moments = {}, {}
        for number, rows in members.items():
            root = np.sqrt(robust_weights[rows])
            x = terms[rows] * root[:, None]
            grams[number], moments[number] = x.T @ x, x.T @ (root * target[rows])
        gram, moment = sum(grams.values(), np.diag(penalty)), np.sum(list(moments.values()), axis=0)
        fitted = _solve_bounded(gram, moment, is_nonnegative)
        residuals = target - terms @ fitted.astype(terms.dtype)
        robust_weights = weights * HUBER_THRESHOLD / np.maximum(np.abs(residuals), HUBER_THRESHOLD)

    is_free = ~is_nonnegative | (fitted > 0)
    by_block: dict[int, Floats] = {number: np.zeros(len(fitted)) for number in members}
    for number, coefficients in by_block.items():
        rest = (gram - grams[number])[np.ix_(is_free, is_free)]
        coefficients[is_free] = np.linalg.solve(rest, (moment - moments[number])[is_free])
    return fitted, by_block


def _solve_bounded(gram: Floats, moment: Floats, is_nonnegative: Bools) -> Floats:
    root = cholesky(gram)
    lower = np.where(is_nonnegative, 0, -np.inf)
    target = solve_triangular(root, moment, trans="T")
    return np.asarray(np.maximum(lsq_linear(root, target, (lower, np.inf), "bvls").x, lower))
