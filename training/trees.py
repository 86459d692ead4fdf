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
from typing import Any

import numpy as np
from numpy.typing import NDArray

from features.arrays import Bools, Floats, Ints

# With these parameters LightGBM grows the same trees on any number of threads.
DETERMINISTIC = {"deterministic": True, "force_col_wise": True, "verbosity": -1}
# Bits of a split's `decision_type`: a missing value goes left; and some were missing in training.
DEFAULT_LEFT, SAW_MISSING = 2, 8
LARGEST = float(np.finfo(np.float32).max)
FEW_ROWS = 1000


@dataclass(frozen=True)
class _Forest:
    """Every tree's inner nodes as node x tree, and its leaves. A child comes after its parent."""

    feature: Ints
    threshold: NDArray[np.float32]  # the largest value that goes left
    is_missing_right: Bools
    left: Ints  # a negative number is the complement of a leaf's
    right: Ints
    leaf_values: Floats  # tree x leaf

    def leaves(self, tree: int, columns: Floats, node: int = 0) -> NDArray[np.uint8] | np.uint8:
        """Return each row's leaf, by arithmetic on bytes, because `np.where` would branch."""
        if node < 0:
            return np.uint8(~node)
        at = node, tree
        left, right = (self.leaves(tree, columns, side[at]) for side in (self.left, self.right))
        values, threshold = columns[self.feature[at]], self.threshold[at]
        goes_right = ~(values <= threshold) if self.is_missing_right[at] else values > threshold
        leaves: NDArray[np.uint8] = goes_right.view(np.uint8)
        right -= left
        leaves *= right
        leaves += left
        return leaves

    def all_leaves(self, columns: Floats, trees: Ints) -> NDArray[np.uint8]:
        """Return the `leaves` of many trees at once, as tree x row. It suits few rows."""
        nodes, each = len(self.left), np.arange(len(trees))
        both = np.concatenate([np.fmax(columns, -np.inf), np.fmin(columns, np.inf)])
        feature = (self.feature + len(columns) * self.is_missing_right)[:, trees]
        lefts, rights, threshold = (by[:, trees] for by in (self.left, self.right, self.threshold))
        # The leaf that each row reaches from each node, and after those, from each leaf.
        reached = np.empty((2 * nodes + 1, len(trees), columns.shape[1]), np.uint8)
        reached[nodes:] = np.arange(nodes, -1, -1)[:, None, None]
        for node in reversed(range(nodes)):
            left, right = reached[lefts[node], each], reached[rights[node], each]
            goes_right = both[feature[node]] > threshold[node][:, None]
            reached[node] = left + goes_right.view(np.uint8) * (right - left)
        return np.asarray(reached[0])


class TreeEnsemble:
    """A model in LightGBM's text format, with no categorical feature and up to 256 leaves."""

    def __init__(self, text: str) -> None:
        self.text, self._trees = text, _parse_model(text)
        self._last: tuple[Floats, Floats] = np.zeros(0), np.zeros(0)

    def raw_scores(self, columns: Floats) -> Floats:
        """Return the sum of the trees for each row. `columns` is feature x row, in float32."""
        trees, total = self._trees, np.zeros(columns.shape[1])
        if 1 < len(total) <= FEW_ROWS:  # NumPy would add up one row's trees in another order
            return np.asarray(self._tree_scores(columns).sum(axis=0))
        for tree, values in enumerate(trees.leaf_values):
            total += values.take(trees.leaves(tree, columns))
        return total

    def _tree_scores(self, columns: Floats) -> Floats:
        """Return each tree's score, as tree x row.

        Events on one day differ in a single feature, so only the trees that split on a feature
        which has changed since the last call are walked again.
        """
        trees, (last, scores) = self._trees, self._last
        if last.shape == columns.shape:
            stale = np.flatnonzero((columns != last).any(axis=1)[trees.feature].any(axis=0))
            scores = scores.copy()  # another thread may be reading them
        else:
            stale = np.arange(len(trees.leaf_values))
            scores = np.empty((len(stale), columns.shape[1]))
        scores[stale] = trees.leaf_values[stale[:, None], trees.all_leaves(columns, stale)]
        self._last = columns.copy(), scores
        return scores

    def gains(self, features: int) -> Floats:
        """Return the sum of the gains of the splits on each of the model's features."""
        feature, gain = (
            np.array([value for tree in _tables(self.text) for value in tree[key]], kind)
            for key, kind in (("split_feature", int), ("split_gain", float))
        )
        return np.bincount(feature, gain, features).astype(float)


@lru_cache(maxsize=2)  # every shard has the same trees
def _parse_model(text: str) -> _Forest:
    tables = _tables(text)
    leaves = max(2, *(len(tree["leaf_value"]) for tree in tables))

    def padded(key: str, kind: type, size: int = leaves - 1, fill: str = "0") -> NDArray[Any]:
        return np.array([tree[key] + [fill] * (size - len(tree[key])) for tree in tables], kind).T

    threshold, kind = padded("threshold", float), padded("decision_type", int)
    # A feature that was never missing in training takes a missing value as zero.
    is_missing_left = np.where(kind & SAW_MISSING, kind & DEFAULT_LEFT, threshold >= 0)
    # The nodes that pad a small tree lead to its first leaf, which may be its only one.
    left, right = (padded(key, int, fill="-1") for key in ("left_child", "right_child"))
    feature, values = padded("split_feature", int), padded("leaf_value", float, leaves).T.copy()
    return _Forest(feature, _rounded_down(threshold), is_missing_left == 0, left, right, values)


def _tables(text: str) -> list[dict[str, list[str]]]:
    """Return each tree's lines, as lists of words by key."""
    trees = text.partition("end of trees")[0].split("\nTree=")[1:]
    lines = ((line.partition("=") for line in tree.splitlines()) for tree in trees)
    return [{key: words.split() for key, _, words in tree} for tree in lines]


def _rounded_down(thresholds: Floats) -> NDArray[np.float32]:
    nearest = thresholds.clip(-LARGEST, LARGEST).astype(np.float32)
    return np.where(nearest <= thresholds, nearest, np.nextafter(nearest, np.float32("-inf")))
