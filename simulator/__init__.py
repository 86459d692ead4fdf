"""A seeded, simulated portfolio whose true response to events is known."""

from simulator.portfolio import simulate

__all__ = ["simulate"]
