"""Read an event in our own format as a row of `events`."""

import hashlib
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from features.calendar import HOUR
from pipelines.forecast.what_if import RefusedError
from storage.settings import Settings
from storage.tables import MAX_AMOUNT, MAX_EVENT_DURATION

REQUIREMENT_COLUMNS = ["event_id", "ts", "kw"]


def _as_utc(instant: datetime) -> datetime:
    if not 1990 <= instant.year <= 2099:
        raise ValueError("give a time in the years 1990 to 2099")
    return instant.astimezone(UTC)


UtcTime = Annotated[AwareDatetime, AfterValidator(_as_utc)]
TRIMMED_TEXT = r"^[^\s\x00-\x1f]([^\x00-\x1f]*[^\s\x00-\x1f])?$"
Name = Annotated[str, Field(max_length=200, pattern=TRIMMED_TEXT)]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT)]


@dataclass(frozen=True)
class EventRows:
    """What one message says.

    It takes the place of the earlier events of the message called `replaces`, but for any time
    before `since` that has passed.
    A blank in an `unsaid` column keeps the earlier value.
    """

    events: list[dict[str, Any]]
    requirements: pd.DataFrame = field(
        default_factory=lambda: pd.DataFrame(columns=REQUIREMENT_COLUMNS)
    )
    replaces: str | None = None
    since: datetime | None = None
    unsaid: tuple[str, ...] = ("enrolment", "product")
    has_setpoints: bool = False  # its volumes are the operator's, and go when it drops them
    is_cancellation: bool = False
    is_deletion: bool = False  # a cancellation of only those that have not begun


class NativeEvent(BaseModel):
    """A row of the `events` table. With no id, it gets one from its time, direction and place."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    event_id: Name | None = None
    start: UtcTime
    end: UtcTime | None = None
    duration_hours: float | None = Field(None, gt=0, le=MAX_EVENT_DURATION / HOUR)
    direction: Literal["turn_down", "turn_up"]
    price_per_kwh: Amount | None = None
    revenue_per_kwh: Amount | None = None
    notice_hours: Amount | None = None
    location: Name | None = None
    required_kw: Amount | None = None
    service: Literal["response", "scheduled"] = "response"
    status: Literal["dispatched", "called", "cancelled"] = "dispatched"
    enrolment: Literal["opt_in", "opt_out"] | None = None
    product: Annotated[Name, AfterValidator(str.lower)] | None = None

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.end is None) == (self.duration_hours is None):
            raise ValueError("give either end or duration_hours")
        return self

    def rows(self, _: Settings) -> EventRows:
        """Return its one row."""
        return EventRows([self.row()])

    def row(self) -> dict[str, Any]:
        """Return its row of `events`."""
        end = self.end or self.start + timedelta(seconds=round(3600 * (self.duration_hours or 0)))
        if not timedelta() < end - self.start <= MAX_EVENT_DURATION:
            allowed = f"up to {MAX_EVENT_DURATION.days} days later"
            raise RefusedError("end", "An event must end after it starts.", allowed)
        terms = repr([self.start.isoformat(), end.isoformat(), self.direction, self.location])
        digest = hashlib.sha256(terms.encode()).hexdigest()[:6]
        event_id = self.event_id or f"{self.start:%Y%m%dT%H%M}-{digest}"
        return self.model_dump(exclude={"duration_hours"}) | {"event_id": event_id, "end": end}
