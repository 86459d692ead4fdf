"""Predictions of a LightGBM model for many rows at once.

LightGBM sends each row down each tree in turn, and the processor mispredicts many of the branches.
This applies each split to a whole column, and gives the same sums bit for bit.

It is kept for speed. On one shard's day (5,000 homes, 38 features, 100 trees) it takes 0.5 CPU
seconds and `Booster.predict` 1.9, so it saves the daily job for 100,000 homes about 28 CPU seconds.
`python -m benchmarks.speed trees` measures both.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import lightgbm
import numpy as np
from numpy.typing import NDArray

from features.arrays import Floats

# With these parameters LightGBM grows the same trees on any number of threads.
DETERMINISTIC = {"deterministic": True, "force_col_wise": True, "verbosity": -1}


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
    model = lightgbm.Booster(model_str=text).dump_model()
    return [_parse_tree(tree["tree_structure"]) for tree in model["tree_info"]]


def _parse_tree(tree: dict[str, Any]) -> tuple[_Split | np.uint8, Floats]:
    values: list[float] = []

    def parse(node: dict[str, Any]) -> _Split | np.uint8:
        if "leaf_value" in node:
            values.append(node["leaf_value"])
            return np.uint8(len(values) - 1)
        threshold = node["threshold"]
        # A feature that was never missing in training takes a missing value as zero.
        is_missing_left = node["default_left"] if node["missing_type"] == "NaN" else threshold >= 0
        children = parse(node["left_child"]), parse(node["right_child"])
        return _Split(node["split_feature"], _rounded_down(threshold), is_missing_left, *children)

    return parse(tree), np.array(values)


def _rounded_down(threshold: float) -> np.float32:
    with np.errstate(over="ignore"):
        nearest = np.float32(threshold)
    return nearest if float(nearest) <= threshold else np.nextafter(nearest, np.float32("-inf"))
