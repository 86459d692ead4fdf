"""The limits of the drift monitor."""

from pydantic import Field

from storage.settings.section import Section


class DriftSettings(Section):
    """When the drift monitor has the models chosen again. Passing any one limit is enough."""

    window_days: int = Field(7, ge=1, le=28)
    """How many of the latest published days are scored against their readings."""
    min_days: int = Field(3, ge=1)
    """How many days must have been scored before error and coverage are judged."""
    max_error_ratio: float = Field(1.6, gt=1)
    """The largest ratio of the total's error to its error on the held-out days."""
    min_coverage_pct: float = Field(65, ge=0, le=100)
    """The smallest share of half hours that fall inside the 90% band."""
    max_load_cusum: float = Field(4.5, gt=0)
    """The limit of the cumulative sum that finds a shift in use, in standard deviations."""

    retired = dict.fromkeys(
        ["drift.max_bias_pct", "drift.max_load_shift_pct", "drift.max_temp_shift_c"],
        "drift.max_load_cusum replaces it",
    )
