"""How flex-offers are made from devices."""

from typing import ClassVar

from pydantic import Field, field_validator

from features.flexiscore.parameters import ClockWindow
from storage.settings.section import Section


class DeviceSettings(Section):
    """How flex-offers are made for EVs, wet appliances, heat pumps and batteries."""

    appliance_wait_hours: int = Field(3, ge=1, le=12)
    """An appliance counts as ready if it is loaded within this many hours."""
    longest_window_hours: int = Field(20, ge=1, le=24)
    """The longest time from the opening of an offer's window to its predicted deadline."""
    deadline_share: float = Field(0.8, ge=0.5, le=1)
    """The share of similar past cycles that must have kept a predicted deadline."""
    min_probability: float = Field(0.05, ge=0, lt=1)
    """An offer is dropped if its device is less likely than this to be available."""
    min_charge_pct: float = Field(100, ge=0, le=100)
    """The share of its usual charge that an EV must get, unless its owner states one."""
    least_charger_kw: float = Field(3.6, gt=0, le=350)
    """The lowest power that is assumed for a charger whose `power_kw` is not stated."""
    short_cost_hours: float = Field(2, gt=0, le=1000)
    """Leaving a car short counts as this many hours of charging at the highest price."""
    max_short_chance: float = Field(0.1, ge=0, le=1)
    """The highest chance of leaving a car short that any one plan may take."""
    confidence: float = Field(0.9, ge=0.5, lt=1)
    """The confidence at which each fleet's firm energy is given."""
    see_to_midnight: bool = False
    """Let offers see devices' data past the origin, to midnight. This flatters a back-test."""

    comfort_band_c: float = Field(2, gt=0, le=10)
    """The comfort band around a room's usual daily course, unless its owner states one."""
    relaxed_hours: str | None = None
    """The local hours in which the comfort band is wider, such as 23:00-06:00."""
    relaxed_c: float = Field(3, ge=0, le=10)
    """How much wider the comfort band is in the relaxed hours."""
    hot_water_kwh: float = Field(3, ge=0, le=50)
    """The electricity that a heat pump is taken to use for hot water each day. It never moves."""

    retired: ClassVar = {"devices.distribution": "every heat pump's offer now keeps its band"}

    efficiency: float = Field(0.88, ge=0.5, le=1)
    """The share of a kWh that survives a round trip through a battery, unless one is stated."""
    reserve_pct: float = Field(10, ge=0, lt=100)
    """The share of a home battery's capacity that is never used, unless its owner states one."""
    wear_per_kwh: float = Field(0.02, ge=0, allow_inf_nan=False)
    """The cost of wear for each kWh that a battery gives back, unless its owner states one."""

    @field_validator("relaxed_hours")
    @classmethod
    def _is_a_window(cls, hours: str | None) -> str | None:
        return hours and str(ClockWindow.parse(hours))
