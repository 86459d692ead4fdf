"""How flex-offers are aggregated and scheduled."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field

from storage.settings.section import Section


class SchedulingSettings(Section):
    """How flex-offers are aggregated and scheduled."""

    start_band_minutes: int = Field(120, ge=0, le=10_080)
    """Offers are aggregated only if their starts lie in one band of this width."""
    flexibility_band_minutes: int = Field(120, ge=0, le=10_080)
    """Offers are aggregated only if their time flexibilities lie in one band of this width."""
    max_members: int | None = Field(None, ge=1)
    """The most offers in one aggregate. By default there is no limit."""
    solver_seconds: float = Field(60, gt=0, allow_inf_nan=False)
    """The time limit of the HiGHS solver."""

    objective: Literal["spot", "comfort"] = "spot"
    """What the daily job's schedules optimise."""
    location: Literal["gsp_group", "gsp", "zone", "substation_id"] = "gsp_group"
    """The column of `units` within which the daily job aggregates."""
    limits_kw: dict[str, Annotated[float, Field(ge=0, allow_inf_nan=False)]] = Field({})
    """The most power that a substation's offers may draw, by its id, in place of its headroom."""

    retired: ClassVar = {"scheduling.repeat_prices": "the daily job repeats no price"}
