"""The weekly jobs: FlexiScore, and substations."""

from typing import Literal, Self

from pydantic import Field, model_validator

from features.flexiscore.method import FlexiScoreParameters, PeakWindow
from storage.settings.section import Section


class ScoreSettings(Section):
    """The `[score]` table."""

    schedule: str = "0 3 * * 1"
    weeks: int = Field(8, ge=2, le=104)
    peak_window: str = "16:00-19:00"
    step_minutes: int = FlexiScoreParameters.step_minutes
    threshold_kwh: float = Field(FlexiScoreParameters.threshold_kwh, gt=0, allow_inf_nan=False)
    edge: Literal["rising", "falling"] = FlexiScoreParameters.edge
    neighbour_minutes: int = Field(FlexiScoreParameters.neighbour_minutes, ge=0, le=720)
    max_autocorrelated_pct: float = Field(FlexiScoreParameters.max_autocorrelated_pct, ge=0, lt=100)
    min_days: int = Field(FlexiScoreParameters.min_days, ge=14)
    burn_in: int = Field(FlexiScoreParameters.burn_in, ge=0, le=10_000)
    seed: int = Field(FlexiScoreParameters.seed, ge=0)

    @property
    def method(self) -> FlexiScoreParameters:
        return FlexiScoreParameters(**self.model_dump(exclude={"schedule", "weeks", "peak_window"}))

    @model_validator(mode="after")
    def _can_be_used(self) -> Self:
        PeakWindow.parse(self.peak_window)
        FlexiScoreParameters(step_minutes=self.step_minutes)
        return self


class SubstationSettings(Section):
    """The `[substations]` table. The EV and heat-pump figures are assumptions."""

    schedule: str = "0 4 * * 1"
    weeks: int = Field(104, ge=2, le=260)
    min_whole_days_pct: float = Field(80, ge=50, le=100)
    pool_size: int = Field(250, ge=20)
    weight: float = Field(0.9, ge=0, le=1)
    seed: int = Field(0, ge=0)
    ev_power_kw: float = Field(7, gt=0, le=350)
    ev_charge_kwh: float = Field(14, gt=0, le=200)
    ev_charges_per_week: float = Field(3.5, gt=0, le=7)
    ev_plug_in_hour: float = Field(18.5, ge=0, lt=24)
    heat_pump_power_kw: float = Field(3, gt=0, le=70)
    heat_loss_kw_per_c: float = Field(0.2, gt=0, le=5)
