"""Quantiles of each GSP Group's demand, given the events that it is asked to take part in."""

from training.flexibility.ranges import shortfall

__all__ = ["shortfall"]
