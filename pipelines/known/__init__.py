"""The marts as arrays, cut to what was known at a forecast's origin."""

from pipelines.known.origin import Known

__all__ = ["Known"]
