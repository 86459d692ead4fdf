"""Two models of the median of a group's scaled residual: a robust ridge regression, and trees.

The trees fit the regression's out-of-sample residuals. Alone they cannot learn a response from a
handful of events, nor carry it to a group of another size. So they see an event through the
regression's response, and are monotone in it, so that a higher price never predicts less response.
"""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.event_terms import DIRECTIONS
from training.flexibility.group_features import DesignMatrix
from training.flexibility.prior import Prior
from training.flexibility.response_terms import MAIN_TERM, is_price_term
from training.flexibility.ridge import (
    HUBER_THRESHOLD,
    Posterior,
    recency_weights,
    robust_ridge,
    week_blocks,
)
from training.trees import DETERMINISTIC, TreeEnsemble

COVARIATES = "background"  # their part of the stored table
FILE, POSTERIOR_FILE = "coefficients.parquet", "posterior.npz"
ALL_ROWS = slice(None)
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
    doubt: Floats  # row x direction: the standard deviation of the response's estimate


@dataclass(frozen=True)
class LinearMedianModel:
    """The coefficients of the covariates and of the response terms."""

    covariates: pd.Series  # by term
    response: pd.DataFrame  # direction x term
    covariance: Floats  # of `response`: direction x term x term
    from_prior: Floats  # the part of `response` that the prior puts there

    @classmethod
    def fit(cls, matrix: DesignMatrix, prior: Prior) -> tuple[Self, MedianForecast]:
        """Return the fit, and its leave-one-week-out forecast of each row."""
        (fitted, by_block), block = robust_ridge(matrix, prior), week_blocks(matrix.day)
        change, (response, doubt) = np.zeros(len(block)), np.zeros((2, *matrix.novelty.shape))
        for number, posterior in by_block.items():
            at = block == number
            median = cls._of(posterior, matrix).predict(matrix, at)
            change[at], response[at], doubt[at] = median.change, median.response, median.doubt
        return cls._of(fitted, matrix), MedianForecast(change, response, doubt)

    @classmethod
    def _of(cls, posterior: Posterior, matrix: DesignMatrix) -> Self:
        width = len(matrix.covariate_names)
        own = np.arange(width, len(posterior.mean)).reshape(len(DIRECTIONS), -1)
        return cls(
            pd.Series(posterior.mean[:width], matrix.covariate_names),
            pd.DataFrame(posterior.mean[own], DIRECTIONS, matrix.response_names),
            posterior.covariance[own[:, :, None], own[:, None, :]],
            posterior.from_prior[own],
        )

    def predict(self, matrix: DesignMatrix, rows: Bools | slice = ALL_ROWS) -> MedianForecast:
        terms, names = matrix.responses[rows], matrix.response_names
        response = np.einsum("rdt,dt->rd", terms, self.response.to_numpy())
        change = matrix.covariates[rows] @ self.covariates.to_numpy() + response.sum(axis=1)
        variance = (matrix.novelty[rows] * response) ** 2
        # The doubt is that at the typical price, so that paying more never lowers a firm volume.
        is_kept = [not is_price_term(name) for name in names]
        for direction, covariance in enumerate(self.covariance):
            in_event = terms[:, direction, names.index(MAIN_TERM)] != 0
            x = terms[in_event, direction] * is_kept
            variance[in_event, direction] += (x @ covariance * x).sum(axis=1)
        return MedianForecast(change, response, np.sqrt(variance))

    def save(self, folder: Path) -> None:
        parts = {COVARIATES: self.covariates} | dict(self.response.iterrows())
        table = pd.concat(parts, names=["part", "term"]).to_frame("coefficient")
        table.to_parquet(folder / FILE)
        np.savez(folder / POSTERIOR_FILE, covariance=self.covariance, from_prior=self.from_prior)

    @classmethod
    def load(cls, folder: Path) -> Self:
        saved = pd.read_parquet(folder / FILE)["coefficient"]
        response = pd.DataFrame({name: saved[name] for name in DIRECTIONS}).T
        if not (folder / POSTERIOR_FILE).exists():  # a fit that has no prior has none
            zeros = np.zeros((*response.shape, response.shape[1]))
            return cls(saved[COVARIATES], response, zeros, zeros[..., 0])
        with np.load(folder / POSTERIOR_FILE) as posterior:
            return cls(saved[COVARIATES], response, **posterior)


@dataclass(frozen=True)
class BoostedMedianModel:
    """The linear model plus the mean of the `boosters`, each fitted without every third week."""

    linear: LinearMedianModel
    boosters: list[TreeEnsemble]

    @classmethod
    def fit(cls, matrix: DesignMatrix, prior: Prior) -> tuple[Self, MedianForecast]:
        """Return the fit, and its cross-validated forecast of each row."""
        import lightgbm as lgb  # a bid needs only the fitted trees, and this takes it a second

        model, held_out = LinearMedianModel.fit(matrix, prior)
        features, residuals = _tree_features(matrix, held_out), matrix.target - held_out.change
        # The regression learns the part of a residual that is due to its doubt, so trees must not.
        residuals /= 1 + (held_out.doubt**2).sum(axis=1)
        weights, fold = recency_weights(matrix.day), week_blocks(matrix.day) % FOLDS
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
            boosters.append(
                TreeEnsemble(lgb.train({**params, "seed": number}, data).model_to_string())
            )
            change[fold == number] += boosters[-1].raw_scores(features[fold == number].T.copy())
        return cls(model, boosters), replace(held_out, change=change)

    @property
    def response(self) -> pd.DataFrame:
        return self.linear.response

    @property
    def from_prior(self) -> Floats:
        return self.linear.from_prior

    def predict(self, matrix: DesignMatrix) -> MedianForecast:
        median = self.linear.predict(matrix)
        columns = _tree_features(matrix, median).T.copy()
        trees = np.mean([booster.raw_scores(columns) for booster in self.boosters], axis=0)
        return replace(median, change=median.change + trees)

    def save(self, folder: Path) -> None:
        self.linear.save(folder)
        for booster, path in zip(self.boosters, _tree_paths(folder), strict=True):
            path.write_text(booster.text)

    @classmethod
    def load(cls, folder: Path) -> Self:
        boosters = [TreeEnsemble(path.read_text()) for path in _tree_paths(folder)]
        return cls(LinearMedianModel.load(folder), boosters)


def _tree_features(matrix: DesignMatrix, median: MedianForecast) -> Floats:
    response = median.response.sum(axis=1, dtype=np.float32)
    return np.column_stack([matrix.covariates, matrix.context, response])


def _tree_paths(folder: Path) -> list[Path]:
    return [folder / f"trees_{number}.txt" for number in range(FOLDS)]
