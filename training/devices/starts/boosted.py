"""The served model: a logistic regression on decayed habits, corrected by LightGBM.

Both are pooled over devices. Each stage takes the one before as its offset, so a small portfolio
falls back on each device's own habits.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import lightgbm
import numpy as np
from scipy.special import expit

from features.arrays import Floats, Ints
from features.devices.usage import DeviceUsage
from training.devices.calibration import fit_calibration
from training.devices.starts import examples
from training.devices.starts.examples import FEATURES, TRAINING_DAYS, Feature
from training.trees import DETERMINISTIC, TreeEnsemble

DEFAULT_FEATURES = ("habits", "rhythm", "last-run", "calendar")
SERVED = tuple(FEATURES[name] for name in DEFAULT_FEATURES)
# Few hours have a start, so most of the others are left out, and an offset corrects for it.
IDLE_ROWS, MIN_IDLE_SHARE = 300_000, 0.05
L2_PENALTY = 3.0
TREES = 200
PARAMS = {
    "objective": "binary",
    "learning_rate": 0.06,
    "num_leaves": 31,
    "min_data_in_leaf": 100,
    "feature_fraction": 0.5,
    "lambda_l2": 30,
    "extra_trees": True,
    "max_bin": 63,
    "num_threads": 1,
    **DETERMINISTIC,
}


@dataclass(frozen=True)
class BoostedStartModel:
    """P(start) = expit(intercept + weights x the `log_` features + the trees' score)."""

    intercept: float
    weights: dict[str, float]
    trees: TreeEnsemble | None
    features: Sequence[Feature] = SERVED

    @classmethod
    def fit(cls, usage: DeviceUsage, features: Sequence[Feature] = SERVED) -> "BoostedStartModel":
        """Return the model fitted to the last year of `usage`."""
        intervals = usage.is_observed[:, -TRAINING_DAYS:].sum() * (len(usage.edges) - 1)
        idle_share = float(np.clip(IDLE_ROWS / max(intervals, 1), MIN_IDLE_SHARE, 1))
        rows = examples.training_examples(usage, features, idle_share)
        linear = [name for name in rows.names if name.startswith("log_")]
        columns = _columns(rows.values, rows.names, linear)
        terms = np.column_stack([np.ones(len(columns)), columns])
        prior = np.array([0, *(name == "log_usual" for name in linear)], float)
        offset = terms @ prior - np.log(idle_share)
        correction = fit_calibration(terms, rows.started, offset, L2_PENALTY)
        trees = None
        if len(terms):
            logits = offset + terms @ correction
            data = lightgbm.Dataset(rows.values, rows.started, init_score=logits)
            trees = TreeEnsemble(lightgbm.train(PARAMS, data, TREES).model_to_string())
        intercept, *weights = (prior + correction).tolist()
        return cls(intercept, dict(zip(linear, weights, strict=True)), trees, features)

    def __call__(self, usage: DeviceUsage, days: Ints) -> Floats:
        """Return the probability of a start, device x day x interval."""
        names, table = examples.feature_table(usage, days, self.features)
        columns = _columns(table, names, list(self.weights))
        logits = self.intercept + columns @ list(self.weights.values())
        if self.trees is not None:
            logits += self.trees.raw_scores(table.T)
        return np.asarray(expit(logits)).reshape(usage.shape(days))

    def save(self, folder: Path) -> None:
        linear = {"intercept": self.intercept, "weights": self.weights}
        (folder / "starts.json").write_text(json.dumps(linear, indent=1))
        if self.trees is not None:
            (folder / "starts.txt").write_text(self.trees.text)

    @classmethod
    def load(cls, folder: Path) -> "BoostedStartModel":
        path = folder / "starts.txt"
        trees = TreeEnsemble(path.read_text()) if path.exists() else None
        return cls(**json.loads((folder / "starts.json").read_text()), trees=trees)


def _columns(table: Floats, names: list[str], wanted: list[str]) -> Floats:
    return np.nan_to_num(table[:, [names.index(name) for name in wanted]])
