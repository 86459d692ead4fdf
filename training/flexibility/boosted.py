"""Gradient-boosted trees on the out-of-sample residuals of the linear model.

Trees alone cannot learn a response from a handful of events, nor carry it to a group of another
size. So they see an event through the linear model's response, and are monotone in it, so that
a higher price never predicts less response.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import lightgbm as lgb
import numpy as np
import pandas as pd

from features.arrays import Floats
from training.flexibility import linear
from training.flexibility.group_features import DesignMatrix
from training.flexibility.linear import LinearMedianModel, MedianForecast
from training.trees import DETERMINISTIC

FOLDS = 3
# More rows would slow a fit and teach it little.
MAX_ROWS = 25_000
PARAMS = {
    "objective": "huber",
    "alpha": linear.HUBER_THRESHOLD,
    "num_iterations": 80,
    "learning_rate": 0.06,
    "num_leaves": 12,
    "min_data_in_leaf": 60,
    "feature_fraction": 0.3,
    "extra_trees": True,
    "max_bin": 31,
}


@dataclass(frozen=True)
class BoostedMedianModel:
    """The linear model plus the mean of the `boosters`, each fitted without every third week."""

    linear: LinearMedianModel
    boosters: list[lgb.Booster]

    @classmethod
    def fit(cls, matrix: DesignMatrix) -> tuple[Self, MedianForecast]:
        """Return the fit, and its cross-validated forecast of each row."""
        model, held_out = LinearMedianModel.fit(matrix)
        features, residuals = _features(matrix, held_out), matrix.target - held_out.change
        weights, fold = linear.recency_weights(matrix.day), linear.week_blocks(matrix.day) % FOLDS
        monotone = [0] * (features.shape[1] - 1) + [1]
        params = {**PARAMS, **DETERMINISTIC, "num_threads": 1, "monotone_constraints": monotone}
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
        features = _features(matrix, median)
        trees = np.mean([_predict(booster, features) for booster in self.boosters], axis=0)
        return MedianForecast(median.change + trees, median.response)

    def save(self, folder: Path) -> None:
        self.linear.save(folder)
        for booster, path in zip(self.boosters, _paths(folder), strict=True):
            path.write_text(booster.model_to_string())

    @classmethod
    def load(cls, folder: Path) -> Self:
        boosters = [lgb.Booster(model_str=path.read_text()) for path in _paths(folder)]
        return cls(LinearMedianModel.load(folder), boosters)


def _features(matrix: DesignMatrix, median: MedianForecast) -> Floats:
    response = median.response.sum(axis=1, dtype=np.float32)
    return np.column_stack([matrix.covariates, matrix.context, response])


def _predict(booster: lgb.Booster, features: Floats) -> Floats:
    return np.asarray(booster.predict(features, num_threads=1)) if len(features) else np.empty(0)


def _paths(folder: Path) -> list[Path]:
    return [folder / f"trees_{number}.txt" for number in range(FOLDS)]
