"""The weekly jobs: FlexiScore, and substations."""

from typing import Literal, Self

from pydantic import Field, model_validator

from features.flexiscore.parameters import ClockWindow, FlexiScoreParameters
from storage.settings.section import Section


class ScoreSettings(Section):
    """How FlexiScore is worked out, by the weekly job and by `flexcast score`."""

    schedule: str = "0 3 * * 1"
    """When the weekly job runs, as a cron expression in local time."""
    weeks: int = Field(8, ge=2, le=104)
    """How many weeks of the latest readings are scored."""
    peak_window: str = "16:00-19:00"
    """The local hours that the weekly job scores as well as the whole day."""
    step_minutes: int = FlexiScoreParameters.step_minutes
    """The step to which readings are summed."""
    threshold_kwh: float = Field(FlexiScoreParameters.threshold_kwh, gt=0, allow_inf_nan=False)
    """The jump in the residual, within one step, that makes a spike."""
    edge: Literal["rising", "falling"] = FlexiScoreParameters.edge
    """The side of a spike to look for."""
    neighbour_minutes: int = Field(FlexiScoreParameters.neighbour_minutes, ge=0, le=720)
    """A spike counts only if there is no stronger one within this time."""
    max_autocorrelated_pct: float = Field(FlexiScoreParameters.max_autocorrelated_pct, ge=0, lt=100)
    """The largest share of lags at which the Fourier model's residual may be autocorrelated."""
    min_days: int = Field(FlexiScoreParameters.min_days, ge=14)
    """A home with fewer days of readings gets no score."""
    burn_in: int = Field(FlexiScoreParameters.burn_in, ge=0, le=10_000)
    """How many Metropolis-Hastings draws are discarded before one fills a gap."""
    seed: int = Field(FlexiScoreParameters.seed, ge=0)
    """The seed of those draws."""

    @property
    def method(self) -> FlexiScoreParameters:
        """Return the settings that define the score itself."""
        return FlexiScoreParameters(**self.model_dump(exclude={"schedule", "weeks", "peak_window"}))

    @model_validator(mode="after")
    def _can_be_used(self) -> Self:
        ClockWindow.parse(self.peak_window)
        FlexiScoreParameters(step_minutes=self.step_minutes)
        return self


class SubstationSettings(Section):
    """How substations are modelled. The figures for added EVs and heat pumps are assumptions."""

    schedule: str = "0 4 * * 1"
    """When the weekly job runs, as a cron expression in local time."""
    weeks: int = Field(104, ge=2, le=260)
    """How many weeks of the latest readings are used."""
    min_whole_days_pct: float = Field(80, ge=50, le=100)
    """The share of those days that must be complete for a monitor or a home to be used."""
    pool_size: int = Field(250, ge=20)
    """The most smart-meter profiles that buddying chooses from."""
    weight: float = Field(0.9, ge=0, le=1)
    """The weight of the peak, against the mean, in fitness F."""
    seed: int = Field(0, ge=0)
    """The seed for the pool and the genetic search."""
    ev_power_kw: float = Field(7, gt=0, le=350)
    """The power of an added EV's charger."""
    ev_charge_kwh: float = Field(14, gt=0, le=200)
    """The energy of a typical charge."""
    ev_charges_per_week: float = Field(3.5, gt=0, le=7)
    """How often an added EV charges, on average."""
    ev_plug_in_hour: float = Field(18.5, ge=0, lt=24)
    """The local hour at which an added EV typically plugs in."""
    heat_pump_power_kw: float = Field(3, gt=0, le=70)
    """The most electrical power that an added heat pump draws."""
    heat_loss_kw_per_c: float = Field(0.2, gt=0, le=5)
    """The heat that its home loses for each degree of cold."""
