"""LightGBM quantiles, boosted from the linear model's.

Trees alone cannot learn a response from a handful of events, nor carry it to a group of another
size, so they start from the linear quantiles and learn what those miss.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import lightgbm as lgb
import numpy as np

from features.arrays import Floats, Ints
from training.flexibility.inputs import Rows
from training.flexibility.linear import LinearQuantiles
from training.flexibility.quantiles import LEVELS, MEDIAN
from training.flexibility.response_terms import is_price_term

FOLDS = 3
CENTRE = {
    "objective": "huber",
    "alpha": 1.5,
    "num_iterations": 60,
    "learning_rate": 0.05,
    "num_leaves": 12,
    "min_data_in_leaf": 60,
    "feature_fraction": 0.5,
    "extra_trees": True,
}
SPREAD = {
    "objective": "quantile",
    "num_iterations": 10,
    "learning_rate": 0.1,
    "num_leaves": 4,
    "min_data_in_leaf": 200,
}
# LightGBM's quantile loss takes no monotone constraint, so these trees never see the event.
SPREAD_INPUTS = ["slot", "noise_share", "baseline_shape"]
REPEATABLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}
MAX_BINS = 63


@dataclass(frozen=True)
class BoostedQuantiles:
    """Quantile = linear quantile + the mean of the `centres` + that level's one of `spreads`.

    Each centre is fitted without every third week, and the spreads learn from the errors on those
    unseen weeks. Errors that the trees have already seen would give too narrow a band.
    """

    linear: LinearQuantiles
    centres: list[lgb.Booster]
    spreads: list[lgb.Booster]

    @classmethod
    def fit(cls, rows: Rows) -> Self:
        linear = LinearQuantiles.fit(rows)
        errors = rows.target[:, None] - linear.predict(rows)
        inputs, spread_inputs = _tree_inputs(rows)
        rising = [int(is_price_term(name)) for name in [*rows.terms, *rows.context]]
        fold = _folds(rows)
        centres, unseen = [], np.zeros(len(inputs))
        for number in range(FOLDS):
            is_seen = fold != number
            params = {**CENTRE, "monotone_constraints": rising}
            centres.append(_train(params, inputs[is_seen], errors[is_seen, MEDIAN]))
            unseen[~is_seen] = _predict(centres[-1], inputs[~is_seen])
        spreads = [
            _train({**SPREAD, "alpha": level}, spread_inputs, error - unseen)
            for level, error in zip(LEVELS, errors.T, strict=True)
        ]
        return cls(linear, centres, spreads)

    def predict(self, rows: Rows) -> Floats:
        inputs, spread_inputs = _tree_inputs(rows)
        centre = np.mean([_predict(trees, inputs) for trees in self.centres], axis=0)
        spread = np.column_stack([_predict(trees, spread_inputs) for trees in self.spreads])
        return np.asarray(self.linear.predict(rows) + centre[:, None] + spread)

    def save(self, folder: Path) -> None:
        self.linear.save(folder)
        for trees, path in zip(self.centres + self.spreads, _paths(folder), strict=True):
            path.write_text(trees.model_to_string())

    @classmethod
    def load(cls, folder: Path) -> Self:
        boosters = [lgb.Booster(model_str=path.read_text()) for path in _paths(folder)]
        return cls(LinearQuantiles.load(folder), boosters[:FOLDS], boosters[FOLDS:])


def _tree_inputs(rows: Rows) -> tuple[Floats, Floats]:
    inputs = rows.terms.join(rows.context)
    return inputs.to_numpy(), inputs[SPREAD_INPUTS].to_numpy()


def _folds(rows: Rows) -> Ints:
    """Whole weeks take turns, or shorter runs of days when there are few."""
    days, rank = np.unique(rows.day, return_inverse=True)
    return np.asarray(rank // np.clip(len(days) // FOLDS, 1, 7) % FOLDS)


def _train(params: dict[str, object], inputs: Floats, target: Floats) -> lgb.Booster:
    return lgb.train({**params, **REPEATABLE, "max_bin": MAX_BINS}, lgb.Dataset(inputs, target))


def _predict(trees: lgb.Booster, inputs: Floats) -> Floats:
    return np.asarray(trees.predict(inputs, num_threads=1))


def _paths(folder: Path) -> list[Path]:
    centres = [folder / f"centre_{number}.txt" for number in range(FOLDS)]
    return centres + [folder / f"spread_{level:.2f}.txt" for level in LEVELS]
