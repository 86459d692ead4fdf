"""LightGBM's predictions, for many rows at once.

LightGBM walks each row down each tree, and the processor guesses wrong at many of the branches.
Asking every split of a whole column instead is several times as fast, and gives the same sums.
"""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import lightgbm
import numpy as np
from numpy.typing import NDArray

from features.arrays import Floats

Leaves = NDArray[np.uint8] | np.uint8


@dataclass(frozen=True)
class Split:
    column: int
    most_left: np.float32
    is_blank_left: bool
    left: "Split | np.uint8"
    right: "Split | np.uint8"


class Trees:
    """A saved model whose inputs are numbers, not categories, with up to 256 leaves to a tree."""

    def __init__(self, text: str) -> None:
        self.text, self._trees = text, _read_all(text)

    def raw_scores(self, columns: Floats) -> Floats:
        """`columns` is input x row, in float32."""
        total = np.zeros(columns.shape[1])
        for root, values in self._trees:
            total += values.take(_leaves(root, columns))
        return total


def _leaves(node: Split | np.uint8, columns: Floats) -> Leaves:
    """Each row's leaf, by arithmetic on bytes: `np.where` would branch."""
    if not isinstance(node, Split):
        return node
    left, right = _leaves(node.left, columns), _leaves(node.right, columns)
    values = columns[node.column]
    goes_right = values > node.most_left if node.is_blank_left else ~(values <= node.most_left)
    leaves: Leaves = goes_right.view(np.uint8)
    right -= left
    leaves *= right
    leaves += left
    return leaves


@lru_cache(maxsize=2)  # every shard has the same trees
def _read_all(text: str) -> list[tuple[Split | np.uint8, Floats]]:
    model = lightgbm.Booster(model_str=text).dump_model()
    return [_read(tree["tree_structure"]) for tree in model["tree_info"]]


def _read(tree: dict[str, Any]) -> tuple[Split | np.uint8, Floats]:
    values: list[float] = []

    def read(node: dict[str, Any]) -> Split | np.uint8:
        if "leaf_value" in node:
            values.append(node["leaf_value"])
            return np.uint8(len(values) - 1)
        threshold = node["threshold"]
        # A column that had no blank to learn from takes a blank as zero.
        is_blank_left = node["default_left"] if node["missing_type"] == "NaN" else threshold >= 0
        children = read(node["left_child"]), read(node["right_child"])
        return Split(node["split_feature"], _rounded_down(threshold), is_blank_left, *children)

    return read(tree), np.array(values)


def _rounded_down(threshold: float) -> np.float32:
    with np.errstate(over="ignore"):
        nearest = np.float32(threshold)
    return nearest if float(nearest) <= threshold else np.nextafter(nearest, np.float32("-inf"))
