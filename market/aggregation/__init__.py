"""Many small offers as a few large ones, any schedule of which can be split among them."""

from market.aggregation.aggregates import Aggregation, aggregate
from market.aggregation.grouping import Similarity

__all__ = ["Aggregation", "Similarity", "aggregate"]
