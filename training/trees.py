"""Predictions of a LightGBM model for many rows at once.

LightGBM sends each row down each tree in turn, and the processor mispredicts many of the branches.
This gives each row a bit, and sends them all down every tree together, for the same sums bit for
bit. It also spares a process that only predicts the import of LightGBM and scikit-learn.
`python -m benchmarks.speed trees` times both.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from features.arrays import Floats, Ints

# With these parameters LightGBM grows the same trees on any number of threads.
DETERMINISTIC = {"deterministic": True, "force_col_wise": True, "verbosity": -1}
# Bits of a split's `decision_type`: a missing value goes left; and some were missing in training.
DEFAULT_LEFT, SAW_MISSING = 2, 8
LARGEST = float(np.finfo(np.float32).max)
BLOCK_ROWS = 16_384


@dataclass(frozen=True)
class _Forest:
    """Every tree's inner nodes as node x tree, and its leaves. A child comes after its parent."""

    # The distinct splits: a feature, whether a blank goes right, and the largest values to go left.
    splits: list[tuple[int, bool, NDArray[np.float32]]]
    split: Ints  # which of those thresholds the node has, counting through them all
    left: Ints  # a negative number is the complement of a leaf's
    right: Ints
    leaf_values: Floats  # tree x leaf

    def leaves(self, columns: Floats) -> NDArray[np.uint8]:
        """Return each row's leaf, as tree x row. Blank rows pad them to a multiple of eight."""
        goes_right = np.concatenate(
            [
                ~np.packbits(columns[feature] <= thresholds[:, None], axis=1)
                if is_missing_right
                else np.packbits(columns[feature] > thresholds[:, None], axis=1)
                for feature, is_missing_right, thresholds in self.splits
            ]
        )
        nodes, trees = len(self.left), np.arange(len(self.leaf_values))
        # The rows that reach each node, and from the other end, those that reach each leaf.
        reached = np.zeros((2 * nodes + 1, len(trees), goes_right.shape[1]), np.uint8)
        reached[0] = 255
        for node in range(nodes):
            right = reached[node] & goes_right[self.split[node]]
            reached[self.right[node], trees] = right
            reached[self.left[node], trees] = reached[node] ^ right
        in_leaf, numbers = reached[: nodes - 1 : -1], np.zeros(1, np.uint8)
        for bit in reversed(range(nodes.bit_length())):
            in_leaf, has_bit = in_leaf[: 2**bit], in_leaf[2**bit :]
            numbers = numbers + numbers + np.unpackbits(np.bitwise_or.reduce(has_bit), axis=1)
            in_leaf[: len(has_bit)] |= has_bit
        return numbers


class TreeEnsemble:
    """A model in LightGBM's text format, with no categorical feature and up to 256 leaves."""

    def __init__(self, text: str) -> None:
        self.text, self._trees = text, _parse_model(text)

    def raw_scores(self, columns: Floats) -> Floats:
        """Return the sum of the trees for each row. `columns` is feature x row, in float32."""
        total = np.zeros(columns.shape[1])
        for start in range(0, len(total), BLOCK_ROWS):
            block = total[start : start + BLOCK_ROWS]
            leaves = self._trees.leaves(columns[:, start : start + BLOCK_ROWS])[:, : len(block)]
            for values, leaf in zip(self._trees.leaf_values, leaves, strict=True):
                block += values.take(leaf)
        return total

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
    keys = padded("split_feature", int), is_missing_left == 0, _rounded_down(threshold)
    distinct, split = np.unique(np.stack(keys, axis=2).reshape(-1, 3), axis=0, return_inverse=True)
    starts = np.unique(distinct[:, :2], axis=0, return_index=True)[1]
    splits = [
        (int(each[0, 0]), bool(each[0, 1]), each[:, 2].astype(np.float32))
        for each in np.split(distinct, starts[1:])
    ]
    values = padded("leaf_value", float, leaves).T.copy()
    return _Forest(splits, split.reshape(left.shape), left, right, values)


def _tables(text: str) -> list[dict[str, list[str]]]:
    """Return each tree's lines, as lists of words by key."""
    trees = text.partition("end of trees")[0].split("\nTree=")[1:]
    lines = ((line.partition("=") for line in tree.splitlines()) for tree in trees)
    return [{key: words.split() for key, _, words in tree} for tree in lines]


def _rounded_down(thresholds: Floats) -> NDArray[np.float32]:
    nearest = thresholds.clip(-LARGEST, LARGEST).astype(np.float32)
    return np.where(nearest <= thresholds, nearest, np.nextafter(nearest, np.float32("-inf")))
