"""How delivery is measured and paid."""

from typing import Literal

from pydantic import Field, field_validator

from storage.settings.section import Section


class SettlementSettings(Section):
    method: str = "forecast"
    scheduled_method: str = "pre-enrolment"
    # The user's own methods: a name, and its function as FILE.py:FUNCTION or MODULE:FUNCTION.
    methods: dict[str, str] = Field(default_factory=dict)

    payment_rule: Literal["net", "floored"] = "net"
    revenue_rule: Literal["net", "floored_where_paid"] = "net"
    threshold_pct: float = Field(95, ge=0, le=100)
    step_minutes: int = 30
    final_after_days: int = Field(10, ge=0)
    open_days: int = Field(425, ge=1)

    lookback_days: int = Field(365, ge=7, le=1100)
    non_working_x_of_y: tuple[int, int] = (2, 4)
    reference_weeks: int = Field(3, ge=1, le=12)
    matched_controls: int = Field(20, ge=1)

    @field_validator("step_minutes")
    @classmethod
    def _divides_half_an_hour(cls, minutes: int) -> int:
        if minutes < 1 or 30 % minutes:
            raise ValueError("use one of 1, 2, 3, 5, 6, 10, 15 and 30")
        return minutes

    @field_validator("non_working_x_of_y")
    @classmethod
    def _keeps_some_days(cls, x_of_y: tuple[int, int]) -> tuple[int, int]:
        if not 1 <= x_of_y[0] <= x_of_y[1]:
            raise ValueError("give [x, y] with x from 1 to y, such as [2, 4]")
        return x_of_y
