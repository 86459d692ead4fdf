"""LightGBM trees on top of the linear model.

Trees alone cannot learn a response from a handful of events, nor carry it to a group of another
size. So they see an event through the linear model's response, and may only rise with it, which
keeps a higher price from predicting less.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import lightgbm as lgb
import numpy as np
import pandas as pd

from features.arrays import Floats
from training.flexibility.inputs import DesignMatrix
from training.flexibility.linear import LinearMedianModel, MedianForecast, recency, weeks
from training.flexibility.robust_ridge import HUBER

FOLDS = 3
# More rows would slow a fit and teach it little.
MAX_ROWS = 25_000
PARAMS = {
    "objective": "huber",
    "alpha": HUBER,
    "num_iterations": 80,
    "learning_rate": 0.06,
    "num_leaves": 12,
    "min_data_in_leaf": 60,
    "feature_fraction": 0.3,
    "extra_trees": True,
    "max_bin": 31,
}
REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}


@dataclass(frozen=True)
class BoostedMedianModel:
    """The linear model plus the mean of the `forests`, each fitted without every third week."""

    linear: LinearMedianModel
    forests: list[lgb.Booster]

    @classmethod
    def fit(cls, rows: DesignMatrix) -> tuple[Self, MedianForecast]:
        linear, unseen = LinearMedianModel.fit(rows)
        start = unseen.change
        inputs, errors, weights = _inputs(rows, unseen), rows.target - start, recency(rows.day)
        rising = [0] * (inputs.shape[1] - 1) + [1]
        params = {**PARAMS, **REPEATABLE, "monotone_constraints": rising}
        fold = weeks(rows.day) % FOLDS
        forests, change = [], start.copy()
        for number in range(FOLDS):
            is_out = fold == number
            seen = np.random.default_rng(number).permutation(np.flatnonzero(~is_out))[:MAX_ROWS]
            data = lgb.Dataset(inputs[seen], errors[seen], weight=weights[seen])
            forests.append(lgb.train({**params, "seed": number}, data))
            change[is_out] += _predict(forests[-1], inputs[is_out])
        return cls(linear, forests), MedianForecast(change, unseen.response)

    @property
    def response(self) -> pd.DataFrame:
        return self.linear.response

    def predict(self, rows: DesignMatrix) -> MedianForecast:
        middle = self.linear.predict(rows)
        inputs = _inputs(rows, middle)
        trees = np.mean([_predict(forest, inputs) for forest in self.forests], axis=0)
        return MedianForecast(middle.change + trees, middle.response)

    def save(self, folder: Path) -> None:
        self.linear.save(folder)
        for forest, path in zip(self.forests, _paths(folder), strict=True):
            path.write_text(forest.model_to_string())

    @classmethod
    def load(cls, folder: Path) -> Self:
        forests = [lgb.Booster(model_str=path.read_text()) for path in _paths(folder)]
        return cls(LinearMedianModel.load(folder), forests)


def _inputs(rows: DesignMatrix, middle: MedianForecast) -> Floats:
    response = middle.response.sum(axis=1, dtype=np.float32)
    return np.column_stack([rows.background, rows.context, response])


def _predict(forest: lgb.Booster, inputs: Floats) -> Floats:
    return np.asarray(forest.predict(inputs, num_threads=1)) if len(inputs) else np.empty(0)


def _paths(folder: Path) -> list[Path]:
    return [folder / f"trees_{number}.txt" for number in range(FOLDS)]
