"""The limits of the quality gate and the drift monitor."""

from pydantic import Field

from storage.settings.section import Section


class QualitySettings(Section):
    """When a meter is suspended, and when a batch is refused."""

    window_days: int = Field(7, ge=1, le=28)
    min_whole_days_pct: float = Field(40, ge=0, le=100)
    max_bad_meters_pct: float = Field(20, ge=0, le=100)
    max_level_ratio: float = Field(5, gt=1)
    max_runs_age_days: int = Field(7, ge=1)


class DriftSettings(Section):
    """When the choice of model is reopened."""

    window_days: int = Field(7, ge=1, le=28)
    min_days: int = Field(3, ge=1)
    max_error_ratio: float = Field(1.6, gt=1)
    max_bias_pct: float = Field(10, gt=0)
    min_coverage_pct: float = Field(65, ge=0, le=100)
    max_load_shift_pct: float = Field(20, gt=0)
    max_temp_shift_c: float = Field(10, gt=0)
