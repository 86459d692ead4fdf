"""How flex-offers are made from devices."""

from typing import Literal

from pydantic import Field, field_validator

from features.flexiscore.method import PeakWindow
from storage.settings.section import Section


class DeviceSettings(Section):
    """The `[devices]` table."""

    appliance_wait_hours: int = Field(3, ge=1, le=12)
    longest_window_hours: int = Field(20, ge=1, le=24)
    deadline_share: float = Field(0.8, ge=0.5, le=1)
    min_probability: float = Field(0.05, ge=0, lt=1)
    min_charge_pct: float = Field(70, ge=0, le=100)
    least_charger_kw: float = Field(3.6, gt=0, le=350)
    confidence: float = Field(0.9, ge=0.5, lt=1)

    comfort_band_c: float = Field(2, gt=0, le=10)
    relaxed_hours: str | None = None
    relaxed_c: float = Field(3, ge=0, le=10)
    distribution: Literal["caf", "wfd"] = "caf"

    @field_validator("relaxed_hours")
    @classmethod
    def _is_a_window(cls, hours: str | None) -> str | None:
        return hours and str(PeakWindow.parse(hours))
