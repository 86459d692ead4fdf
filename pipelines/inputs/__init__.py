"""The marts as arrays, cut to what was known at a forecast's origin."""

from pipelines.inputs.origin import ForecastInputs

__all__ = ["ForecastInputs"]
