"""Predictions of a LightGBM model for many rows at once.

LightGBM sends each row down each tree in turn, and the processor mispredicts many of the branches.
This gives each row a bit, and sends them all down every tree together, for the same sums bit for
bit. It also spares a process that only predicts the import of LightGBM and scikit-learn.
`python -m benchmarks.speed trees` times both.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from features.arrays import Bools, Floats, Ints

# With these parameters LightGBM grows the same trees on any number of threads.
DETERMINISTIC = {"deterministic": True, "force_col_wise": True, "verbosity": -1}
# Bits of a split's `decision_type`: a missing value goes left; and some were missing in training.
DEFAULT_LEFT, SAW_MISSING = 2, 8
LARGEST = float(np.finfo(np.float32).max)
FEW_ROWS, BLOCK_ROWS = 1000, 16_384


@dataclass(frozen=True)
class _Forest:
    """Every tree's inner nodes as node x tree, and its leaves. A child comes after its parent."""

    feature: Ints
    threshold: NDArray[np.float32]  # the largest value that goes left
    is_missing_right: Bools
    left: Ints  # a negative number is the complement of a leaf's
    right: Ints
    leaf_values: Floats  # tree x leaf

    @cached_property
    def _splits(self) -> tuple[list[Floats], Ints]:
        """Each feature's distinct (feature, is_missing_right, threshold), and each node's place."""
        keys = np.stack([self.feature, self.is_missing_right, self.threshold], 2, dtype=np.float32)
        distinct, place = np.unique(keys.reshape(-1, 3), axis=0, return_inverse=True)
        starts = np.unique(distinct[:, :2], axis=0, return_index=True)[1]
        return np.split(distinct, starts[1:]), place.reshape(self.left.shape)

    def leaves(self, columns: Floats) -> NDArray[np.uint8]:
        """Return each row's leaf, as tree x row. Blank rows pad them to a multiple of eight."""
        (by_feature, split), sides = self._splits, []
        for splits in by_feature:
            values, thresholds = columns[int(splits[0, 0])], splits[:, 2:]
            bits = np.packbits(values <= thresholds if splits[0, 1] else values > thresholds, 1)
            sides.append(~bits if splits[0, 1] else bits)
        goes_right = np.concatenate(sides)
        nodes, trees = len(self.left), np.arange(len(self.leaf_values))
        # The rows that reach each node, and from the other end, those that reach each leaf.
        reached = np.zeros((2 * nodes + 1, len(trees), goes_right.shape[1]), np.uint8)
        reached[0] = 255
        for node in range(nodes):
            right = reached[node] & goes_right[split[node]]
            reached[self.right[node], trees] = right
            reached[self.left[node], trees] = reached[node] ^ right
        in_leaf, numbers = reached[: nodes - 1 : -1], np.zeros(1, np.uint8)
        for bit in reversed(range(nodes.bit_length())):
            in_leaf, has_bit = in_leaf[: 2**bit], in_leaf[2**bit :]
            numbers = numbers + numbers + np.unpackbits(np.bitwise_or.reduce(has_bit), axis=1)
            in_leaf[: len(has_bit)] |= has_bit
        return numbers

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
        for start in range(0, len(total), BLOCK_ROWS):
            rows = slice(start, start + BLOCK_ROWS)
            for values, leaf in zip(trees.leaf_values, trees.leaves(columns[:, rows]), strict=True):
                total[rows] += values.take(leaf)[: len(total) - start]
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
