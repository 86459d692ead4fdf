"""Two models of the median of a group's scaled residual: a robust ridge regression, and trees.

The regression's coefficients b minimise sum(weight x huber(target - X b)) + sum(penalty x b^2) / 2,
by iteratively reweighted least squares, and those of price cannot be negative. scikit-learn's
HuberRegressor has neither bounds nor a penalty for each term.

The trees fit its out-of-sample residuals. Alone they cannot learn a response from a handful of
events, nor carry it to a group of another size. So they see an event through the regression's
response, and are monotone in it, so that a higher price never predicts less response.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import lightgbm as lgb
import numpy as np
import pandas as pd
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear

from features.arrays import Bools, Floats, Ints
from features.event_terms import DIRECTIONS
from training.flexibility.group_features import DesignMatrix
from training.flexibility.response_terms import MAIN_TERM
from training.trees import DETERMINISTIC

LINEAR_PARAMS = {"background_penalty": 100.0, "response_penalty": 15.0, "half_life_days": 120.0}
MIN_RESPONSE_SCALE = 0.03
# A residual beyond this many scales pulls no harder, as in median regression.
HUBER_THRESHOLD = 1.5
IRLS_ROUNDS = 3
COVARIATES = "background"  # their part of the stored table
FILE = "coefficients.parquet"
FOLDS = 3
# More rows would slow a fit and teach it little.
MAX_ROWS = 25_000
TREE_PARAMS = {
    "objective": "huber",
    "alpha": HUBER_THRESHOLD,
    "num_iterations": 80,
    "learning_rate": 0.06,
    "num_leaves": 12,
    "min_data_in_leaf": 60,
    "feature_fraction": 0.3,
    "extra_trees": True,
    "max_bin": 31,
}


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
        block = _week_blocks(matrix.day)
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


@dataclass(frozen=True)
class BoostedMedianModel:
    """The linear model plus the mean of the `boosters`, each fitted without every third week."""

    linear: LinearMedianModel
    boosters: list[lgb.Booster]

    @classmethod
    def fit(cls, matrix: DesignMatrix) -> tuple[Self, MedianForecast]:
        """Return the fit, and its cross-validated forecast of each row."""
        model, held_out = LinearMedianModel.fit(matrix)
        features, residuals = _tree_features(matrix, held_out), matrix.target - held_out.change
        weights, fold = _recency_weights(matrix.day), _week_blocks(matrix.day) % FOLDS
        monotone = [0] * (features.shape[1] - 1) + [1]
        params = {
            **TREE_PARAMS,
            **DETERMINISTIC,
            "num_threads": 1,
            "monotone_constraints": monotone,
        }
        boosters, change = [], held_out.change.copy()
        for number in range(FOLDS):
            rng = np.random.default_rng(number)
            rows = rng.permutation(np.flatnonzero(fold != number))[:MAX_ROWS]
            data = lgb.Dataset(features[rows], residuals[rows], weight=weights[rows])
            boosters.append(lgb.train({**params, "seed": number}, data))
            change[fold == number] += _predict(boosters[-1], features[fold == number])
        return cls(model, boosters), MedianForecast(change, held_out.response)

    @property
    def response(self) -> pd.DataFrame:
        return self.linear.response

    def predict(self, matrix: DesignMatrix) -> MedianForecast:
        median = self.linear.predict(matrix)
        features = _tree_features(matrix, median)
        trees = np.mean([_predict(booster, features) for booster in self.boosters], axis=0)
        return MedianForecast(median.change + trees, median.response)

    def save(self, folder: Path) -> None:
        self.linear.save(folder)
        for booster, path in zip(self.boosters, _tree_paths(folder), strict=True):
            path.write_text(booster.model_to_string())

    @classmethod
    def load(cls, folder: Path) -> Self:
        boosters = [lgb.Booster(model_str=path.read_text()) for path in _tree_paths(folder)]
        return cls(LinearMedianModel.load(folder), boosters)


def _tree_features(matrix: DesignMatrix, median: MedianForecast) -> Floats:
    response = median.response.sum(axis=1, dtype=np.float32)
    return np.column_stack([matrix.covariates, matrix.context, response])


def _predict(booster: lgb.Booster, features: Floats) -> Floats:
    return np.asarray(booster.predict(features, num_threads=1)) if len(features) else np.empty(0)


def _tree_paths(folder: Path) -> list[Path]:
    return [folder / f"trees_{number}.txt" for number in range(FOLDS)]


def _recency_weights(day: Ints) -> Floats:
    """Return weights with a mean of 1 that fall with age, since habits and engagement drift."""
    weights = 0.5 ** ((day.max() - day) / LINEAR_PARAMS["half_life_days"])
    return np.asarray(weights / weights.mean())


def _week_blocks(day: Ints) -> Ints:
    """Return each row's cross-validation block: its week, or fewer days in a short history."""
    days, rank = np.unique(day, return_inverse=True)
    return np.asarray(rank // np.clip(len(days) // 15, 1, 7))


def _penalty(matrix: DesignMatrix) -> Floats:
    """Return each term's penalty, which is lower in a direction with a larger main response."""
    penalties = [np.full(len(matrix.covariate_names), LINEAR_PARAMS["background_penalty"])]
    is_main = np.array(matrix.response_names) == MAIN_TERM
    for during in matrix.responses[:, :, is_main.argmax()].T:
        scale = max(abs(during @ matrix.target) / max(during @ during, 1e-9), MIN_RESPONSE_SCALE)
        penalties.append(LINEAR_PARAMS["response_penalty"] * np.where(is_main, 0.001, 1) / scale**2)
    return np.concatenate(penalties)


def _robust_ridge(
    terms: Floats, matrix: DesignMatrix, is_nonnegative: Bools, block: Ints
) -> tuple[Floats, dict[int, Floats]]:
    """Return the coefficients, and for each block those of a fit that leaves it out."""
    target, weights, penalty = matrix.target, _recency_weights(matrix.day), _penalty(matrix)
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
