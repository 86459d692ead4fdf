"""How flex-offers are aggregated and scheduled."""

from typing import Annotated, Literal

from pydantic import Field

from storage.settings.section import Section


class SchedulingSettings(Section):
    """The `[scheduling]` table."""

    start_band_minutes: int = Field(120, ge=0, le=10_080)
    flexibility_band_minutes: int = Field(120, ge=0, le=10_080)
    max_members: int | None = Field(None, ge=1)
    solver_seconds: float = Field(60, gt=0, allow_inf_nan=False)

    # For the daily job and the replay.
    objective: Literal["spot", "comfort"] = "spot"
    location: Literal["gsp_group", "gsp", "zone", "substation_id"] = "gsp_group"
    repeat_prices: bool = True
    limits_kw: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] = Field({})
