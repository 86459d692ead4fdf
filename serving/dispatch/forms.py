"""An event in our form or in OpenADR 3's, as rows of `events` and `requirements`."""

import hashlib
from datetime import UTC, datetime, timedelta
from typing import Annotated, Any, Literal, Self

import pandas as pd
from pydantic import AfterValidator, AwareDatetime, BaseModel, ConfigDict, Field, model_validator

from features.calendar import HALF_HOUR
from pipelines.forecast.what_if import RefusedError
from storage.tables import MAX_AMOUNT, MAX_EVENT_DURATION

SETPOINT = "DISPATCH_SETPOINT_RELATIVE"
KW_IN = {"KW": 1, "MW": 1000, "W": 0.001}
REQUIREMENT_COLUMNS = ["event_id", "ts", "kw"]


def _in_our_years(instant: datetime) -> datetime:
    if not 1990 <= instant.year <= 2099:
        raise ValueError("give a time in the years 1990 to 2099")
    return instant.astimezone(UTC)


Instant = Annotated[AwareDatetime, AfterValidator(_in_our_years)]
Name = Annotated[
    str, Field(max_length=200, pattern=r"^[^\s\x00-\x1f]([^\x00-\x1f]*[^\s\x00-\x1f])?$")
]
Amount = Annotated[float, Field(ge=0, le=MAX_AMOUNT)]


class NativeEvent(BaseModel):
    """A row of the `events` table. With no id, it gets one from its time, direction and place."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    event_id: Name | None = None
    start: Instant
    end: Instant | None = None
    duration_hours: float | None = Field(None, gt=0, le=MAX_EVENT_DURATION / timedelta(hours=1))
    direction: Literal["turn_down", "turn_up"]
    price_per_kwh: Amount | None = None
    revenue_per_kwh: Amount | None = None
    notice_hours: Amount | None = None
    location: Name | None = None
    required_kw: Amount | None = None
    service: Literal["response", "scheduled"] = "response"
    status: Literal["dispatched", "called", "cancelled"] = "dispatched"
    enrolment: Literal["opt_in", "opt_out"] | None = None

    @model_validator(mode="after")
    def _has_one_end(self) -> Self:
        if (self.end is None) == (self.duration_hours is None):
            raise ValueError("give either end or duration_hours")
        return self

    def rows(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        end = self.end or self.start + timedelta(seconds=round(3600 * (self.duration_hours or 0)))
        if not timedelta() < end - self.start <= MAX_EVENT_DURATION:
            allowed = f"up to {MAX_EVENT_DURATION.days} days later"
            raise RefusedError("end", "An event must end after it starts.", allowed)
        terms = repr([self.start.isoformat(), end.isoformat(), self.direction, self.location])
        event_id = (
            self.event_id
            or f"{self.start:%Y%m%dT%H%M}-{hashlib.sha256(terms.encode()).hexdigest()[:6]}"
        )
        row = self.model_dump(exclude={"duration_hours"}) | {"event_id": event_id, "end": end}
        return pd.DataFrame([row]), pd.DataFrame(columns=REQUIREMENT_COLUMNS)


class OpenAdrPeriod(BaseModel):
    start: Instant | None = None
    duration: timedelta | None = Field(None, gt=timedelta(), le=MAX_EVENT_DURATION)


class OpenAdrPayload(BaseModel):
    type: str
    values: list[Any] = Field(min_length=1)


class OpenAdrInterval(BaseModel):
    period: OpenAdrPeriod | None = Field(None, alias="intervalPeriod")
    payloads: list[OpenAdrPayload]

    def value(self, kind: str) -> float | None:
        for payload in self.payloads:
            if payload.type == kind:
                value, *others = payload.values
                if others or type(value) not in (int, float) or not abs(value) <= 1e6:
                    raise RefusedError(
                        "intervals", f"A {kind} payload must hold one number.", "up to a million"
                    )
                return float(value)
        return None


class OpenAdrDescriptor(BaseModel):
    type: str = Field(alias="payloadType")
    units: str | None = None


class OpenAdrTarget(BaseModel):
    values: list[Name]


class OpenAdrEvent(BaseModel):
    """Intervals follow one another. A target's values are places, each of which gets an event."""

    id: Name | None = None
    name: Name | None = Field(None, alias="eventName")
    targets: list[OpenAdrTarget | Name] | None = Field(None, max_length=100)
    descriptors: list[OpenAdrDescriptor] | None = Field(None, alias="payloadDescriptors")
    period: OpenAdrPeriod | None = Field(None, alias="intervalPeriod")
    intervals: list[OpenAdrInterval] = Field(min_length=1, max_length=336)

    def rows(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        edges, (direction, kw) = self._edges(), self._request()
        places = [
            name for t in self.targets or [] for name in ([t] if isinstance(t, str) else t.values)
        ]
        places, name = list(dict.fromkeys(places)), self.id or self.name
        if len(places) > 1 and kw:
            raise RefusedError(
                "targets", "A setpoint cannot be shared out: send an event for each place."
            )
        is_steady = len(set(kw)) == 1
        terms = {"start": edges[0], "end": edges[-1], "direction": direction}
        terms |= {"price_per_kwh": self._price(), "required_kw": kw[0] if is_steady else None}
        events = pd.concat(
            NativeEvent.model_construct(**terms, location=place)  # type: ignore[arg-type]
            .model_copy(
                update={"event_id": f"{name}/{place}" if name and len(places) > 1 else name}
            )
            .rows()[0]
            for place in places or [None]  # type: ignore[list-item]
        )
        if kw and not is_steady and any((edge - edges[0]) % HALF_HOUR for edge in edges):
            raise RefusedError("intervals", "Setpoints that vary must last whole half hours.")
        steps = [
            (events["event_id"].iloc[0], ts, each)
            for start, end, each in zip(edges, edges[1:], [] if is_steady else kw, strict=False)
            for ts in pd.date_range(start, end, freq=HALF_HOUR, inclusive="left")
        ]
        return events, pd.DataFrame(steps, columns=REQUIREMENT_COLUMNS)

    def _edges(self) -> list[datetime]:
        usual, edges = self.period or OpenAdrPeriod(duration=None), list[datetime]()
        for interval in self.intervals:
            own = interval.period or OpenAdrPeriod(duration=None)
            start, duration = (
                own.start or (edges[-1] if edges else usual.start),
                own.duration or usual.duration,
            )
            if start is None or duration is None:
                raise RefusedError("intervalPeriod", "Every interval needs a start and a duration.")
            if edges and start != edges[-1]:
                raise RefusedError("intervals", "Intervals must follow one another, with no gap.")
            edges = [*(edges or [start]), start + duration]
        return edges

    def _request(self) -> tuple[str, list[float]]:
        """The direction, and each interval's kW if there are setpoints."""
        setpoints = [interval.value(SETPOINT) for interval in self.intervals]
        if all(each is None for each in setpoints):
            if all((interval.value("SIMPLE") or 0) > 0 for interval in self.intervals):
                return "turn_down", []
            allowed = f"{SETPOINT}, or SIMPLE above 0"
            raise RefusedError("intervals", "Every interval must say which way to move.", allowed)
        if (units := self._units(SETPOINT, "KW")) not in KW_IN:
            raise RefusedError(
                "payloadDescriptors", "A setpoint must be a power.", ", ".join(KW_IN)
            )
        if None in setpoints or len({each < 0 for each in setpoints if each}) != 1:
            raise RefusedError("intervals", "Every interval needs a setpoint, and all of one sign.")
        kw = [KW_IN[units] * (each or 0) for each in setpoints]
        return "turn_down" if min(kw) < 0 else "turn_up", [abs(each) for each in kw]

    def _price(self) -> float | None:
        prices, units = (
            {interval.value("PRICE") for interval in self.intervals},
            self._units("PRICE", "KWH"),
        )
        price = prices.pop()
        if prices or (price or 0) < 0 or units not in ("KWH", "MWH"):
            raise RefusedError("intervals", "An event has one PRICE.", "0 or more, per KWH or MWH")
        return price and price / (1000 if units == "MWH" else 1)

    def _units(self, kind: str, usual: str) -> str:
        given = (each.units for each in self.descriptors or [] if each.type == kind and each.units)
        return next(given, usual).upper()
