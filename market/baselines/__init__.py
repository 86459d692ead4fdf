"""Baselines by the book, as settlement uses them. These names are all that a new method needs."""

from market.baselines.meters import EventWindow, Meters
from market.baselines.method import Baseline

__all__ = ["Baseline", "EventWindow", "Meters"]
