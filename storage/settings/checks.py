"""The limits of the quality gate and the drift monitor."""

from pydantic import Field

from storage.settings.section import Section


class QualitySettings(Section):
    """When the quality gate suspends a meter, and when it refuses a whole batch."""

    window_days: int = Field(7, ge=1, le=28)
    """How many of a meter's latest days it is judged on."""
    min_whole_days_pct: float = Field(40, ge=0, le=100)
    """A meter is suspended if a smaller share of those days is complete."""
    max_bad_meters_pct: float = Field(20, ge=0, le=100)
    """The batch is refused if a larger share of meters is stale, incomplete or out of range."""
    max_level_ratio: float = Field(5, gt=1)
    """A meter is out of range if its last day is this many times above or below its usual use."""
    max_runs_age_days: int = Field(7, ge=1)
    """With no readings, the batch is refused if no device cycle ended in this many days."""


class DriftSettings(Section):
    """When the drift monitor has the models chosen again. Passing any one limit is enough."""

    window_days: int = Field(7, ge=1, le=28)
    """How many of the latest published days are scored against their readings."""
    min_days: int = Field(3, ge=1)
    """How many days must have been scored before drift is judged."""
    max_error_ratio: float = Field(1.6, gt=1)
    """The largest ratio of the total's error to its error on the held-out days."""
    max_bias_pct: float = Field(10, gt=0)
    """The largest bias of the total, in either direction."""
    min_coverage_pct: float = Field(65, ge=0, le=100)
    """The smallest share of half hours that fall inside the 90% band."""
    max_load_shift_pct: float = Field(20, gt=0)
    """The largest change in daily use, against the two weeks before."""
    max_temp_shift_c: float = Field(10, gt=0)
    """The largest change in temperature, against the two weeks before."""
