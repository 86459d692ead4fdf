"""Predictions of a LightGBM model for many rows at once.

LightGBM sends each row down each tree in turn, and the processor mispredicts many of the branches.
This applies each split to a whole column, and gives the same sums bit for bit. It also
spares a process that only predicts the import of LightGBM and scikit-learn.

It is kept for speed. On one shard's day (5,000 homes, 38 features, 100 trees) it takes 0.5 CPU
seconds and `Booster.predict` 1.9, so it saves the daily job for 100,000 homes about 28 CPU seconds.
`python -m benchmarks.speed trees` measures both.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from features.arrays import Floats

# With these parameters LightGBM grows the same trees on any number of threads.
DETERMINISTIC = {"deterministic": True, "force_col_wise": True, "verbosity": -1}
# Bits of a split's `decision_type`: a missing value goes left; and some were missing in training.
DEFAULT_LEFT, SAW_MISSING = 2, 8


@dataclass(frozen=True)
class _Split:
    """An inner node. A child that is a leaf is its index among the tree's leaves."""

    feature: int
    threshold: np.float32  # the largest value that goes left
    is_missing_left: bool
    left: "_Split | np.uint8"
    right: "_Split | np.uint8"


class TreeEnsemble:
    """A model in LightGBM's text format, with no categorical feature and up to 256 leaves."""

    def __init__(self, text: str) -> None:
        self.text, self._trees = text, _parse_model(text)

    def raw_scores(self, columns: Floats) -> Floats:
        """Return the sum of the trees for each row. `columns` is feature x row, in float32."""
        total = np.zeros(columns.shape[1])
        for root, values in self._trees:
            total += values.take(_leaves(root, columns))
        return total

    def gains(self, features: int) -> Floats:
        """Return the sum of the gains of the splits on each of the model's features."""
        feature, gain = (
            np.array([value for tree in _tables(self.text) for value in tree[key]], kind)
            for key, kind in (("split_feature", int), ("split_gain", float))
        )
        return np.bincount(feature, gain, features).astype(float)


def _leaves(node: _Split | np.uint8, columns: Floats) -> NDArray[np.uint8] | np.uint8:
    """Return each row's leaf, by arithmetic on bytes, because `np.where` would branch."""
    if not isinstance(node, _Split):
        return node
    left, right = _leaves(node.left, columns), _leaves(node.right, columns)
    values = columns[node.feature]
    goes_right = values > node.threshold if node.is_missing_left else ~(values <= node.threshold)
    leaves: NDArray[np.uint8] = goes_right.view(np.uint8)
    right -= left
    leaves *= right
    leaves += left
    return leaves


@lru_cache(maxsize=2)  # every shard has the same trees
def _parse_model(text: str) -> list[tuple[_Split | np.uint8, Floats]]:
    return [(_parse_tree(tree), np.array(tree["leaf_value"], float)) for tree in _tables(text)]


def _tables(text: str) -> list[dict[str, list[str]]]:
    """Return each tree's lines, as lists of words by key."""
    trees = text.partition("end of trees")[0].split("\nTree=")[1:]
    lines = ((line.partition("=") for line in tree.splitlines()) for tree in trees)
    return [{key: words.split() for key, _, words in tree} for tree in lines]


def _parse_tree(tree: dict[str, list[str]], node: int = 0) -> _Split | np.uint8:
    """Return a node with all below it. A negative number is the complement of a leaf's."""
    if node < 0 or not tree["split_feature"]:
        return np.uint8(max(~node, 0))
    threshold, kind = float(tree["threshold"][node]), int(tree["decision_type"][node])
    # A feature that was never missing in training takes a missing value as zero.
    is_missing_left = bool(kind & DEFAULT_LEFT) if kind & SAW_MISSING else threshold >= 0
    left, right = (_parse_tree(tree, int(tree[key][node])) for key in ("left_child", "right_child"))
    feature = int(tree["split_feature"][node])
    return _Split(feature, _rounded_down(threshold), is_missing_left, left, right)


def _rounded_down(threshold: float) -> np.float32:
    with np.errstate(over="ignore"):
        nearest = np.float32(threshold)
    return nearest if float(nearest) <= threshold else np.nextafter(nearest, np.float32("-inf"))
