"""The median of a group's scaled residual: a robust ridge regression, perhaps corrected by trees.

The trees fit the regression's out-of-sample residuals. Alone they cannot learn a response from a
handful of events, nor carry it to a group of another size. So they see an event through the
regression's response, and are monotone in it, so that a higher price never predicts less response.
"""

from collections.abc import Sequence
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
FILE, POSTERIOR_FILE, TREES_FILE = "coefficients.parquet", "posterior.npz", "trees_{}.txt"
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
class MedianModel:
    """A regression, plus the mean of any `boosters`, each fitted without every third week."""

    covariates: pd.Series  # by term
    response: pd.DataFrame  # direction x term
    covariance: Floats  # of `response`: direction x term x term
    from_prior: Floats  # the part of `response` that the prior puts there
    boosters: Sequence[TreeEnsemble] = ()

    @classmethod
    def fit(cls, matrix: DesignMatrix, prior: Prior) -> tuple[Self, MedianForecast]:
        """Return the regression, and its leave-one-week-out forecast of each row."""
        (fitted, by_block), block = robust_ridge(matrix, prior), week_blocks(matrix.day)
        change, (response, doubt) = np.zeros(len(block)), np.zeros((2, *matrix.extrapolation.shape))
        for number, posterior in by_block.items():
            at = block == number
            median = cls._of(posterior, matrix)._linear(matrix, at)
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

    def boosted(
        self, matrix: DesignMatrix, held_out: MedianForecast
    ) -> tuple[Self, MedianForecast]:
        """Return the results of `fit` with trees added, whose forecasts are cross-validated too."""
        import lightgbm as lgb  # a bid needs only the fitted trees, and this takes it a second

        features, residuals = _tree_features(matrix, held_out), matrix.target - held_out.change
        # The regression learns the part of a residual that is due to its doubt, so trees must not.
        residuals /= 1 + (held_out.doubt**2).sum(axis=1)
        weights, fold = recency_weights(matrix.day), week_blocks(matrix.day) % FOLDS
        params = {**TREE_PARAMS, **DETERMINISTIC, "num_threads": 1}
        params["monotone_constraints"] = [0] * (features.shape[1] - 1) + [1]
        boosters, change = [], held_out.change.copy()
        for number in range(FOLDS):
            rng = np.random.default_rng(number)
            rows = rng.permutation(np.flatnonzero(fold != number))[:MAX_ROWS]
            data = lgb.Dataset(features[rows], residuals[rows], weight=weights[rows])
            trees = TreeEnsemble(lgb.train(params | {"seed": number}, data).model_to_string())
            change[fold == number] += trees.raw_scores(features[fold == number].T.copy())
            boosters.append(trees)
        return replace(self, boosters=boosters), replace(held_out, change=change)

    def predict(self, matrix: DesignMatrix) -> MedianForecast:
        """Return the median of each of the matrix's rows."""
        median = self._linear(matrix, slice(None))
        if not self.boosters:
            return median
        columns = _tree_features(matrix, median).T.copy()
        trees = np.mean([booster.raw_scores(columns) for booster in self.boosters], axis=0)
        return replace(median, change=median.change + trees)

    def _linear(self, matrix: DesignMatrix, rows: Bools | slice) -> MedianForecast:
        terms, names = matrix.responses[rows], matrix.response_names
        response = np.einsum("rdt,dt->rd", terms, self.response.to_numpy())
        change = matrix.covariates[rows] @ self.covariates.to_numpy() + response.sum(axis=1)
        variance = (matrix.extrapolation[rows] * response) ** 2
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
        for number, booster in enumerate(self.boosters):
            (folder / TREES_FILE.format(number)).write_text(booster.text)

    @classmethod
    def load(cls, folder: Path, *, has_trees: bool) -> Self:
        saved = pd.read_parquet(folder / FILE)["coefficient"]
        response = pd.DataFrame({name: saved[name] for name in DIRECTIONS}).T
        paths = [folder / TREES_FILE.format(number) for number in range(FOLDS) if has_trees]
        boosters = [TreeEnsemble(path.read_text()) for path in paths]
        if not (folder / POSTERIOR_FILE).exists():  # a fit that has no prior has none
            zeros = np.zeros((*response.shape, response.shape[1]))
            return cls(saved[COVARIATES], response, zeros, zeros[..., 0], boosters)
        with np.load(folder / POSTERIOR_FILE) as posterior:
            return cls(saved[COVARIATES], response, boosters=boosters, **posterior)


def _tree_features(matrix: DesignMatrix, median: MedianForecast) -> Floats:
    response = median.response.sum(axis=1, dtype=np.float32)
    return np.column_stack([matrix.covariates, matrix.context, response])
