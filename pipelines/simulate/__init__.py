"""A seeded, simulated portfolio whose true response to events is known."""

from pipelines.simulate.portfolio import simulate

__all__ = ["simulate"]
