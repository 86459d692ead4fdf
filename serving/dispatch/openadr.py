"""Read an OpenADR 3.0 or 3.1 event as rows of `events` and `requirements`."""

from dataclasses import replace
from typing import Any, Literal

import pandas as pd
from pydantic import BaseModel, Field

from features.calendar import CLOCK_SLOTS, HALF_HOUR
from pipelines.forecast.what_if import RefusedError
from serving.dispatch.messages import REQUIREMENT_COLUMNS, EventRows, Name, NativeEvent
from serving.dispatch.openadr_timing import ZERO, Duration, Interval, Period, Span, timeline
from storage.settings import Settings

SETPOINT = "DISPATCH_SETPOINT_RELATIVE"
KW_PER_UNIT = {"KW": 1, "MW": 1000, "W": 0.001}
KWH_PER_UNIT = {"KWH": 1, "MWH": 1000}
MAX_EVENTS = 1_000
# Where a message does not give these, they stay as they were loaded.
UNSAID = ("enrolment", "product", "price_per_kwh", "revenue_per_kwh", "notice_hours")


class Descriptor(BaseModel):
    """The units of one type of payload."""

    type: str = Field(alias="payloadType")
    units: str | None = None
    currency: str | None = None


class Target(BaseModel):
    """Whom an event is for, in version 3.0. In 3.1 a target is only a name."""

    type: str | None = None
    values: list[Name]


class OpenAdrEvent(BaseModel):
    """An OpenADR 3 event.

    It becomes one of ours for each place, and each unbroken stretch of one direction and price.
    """

    id: Name | None = None
    name: Name | None = Field(None, alias="eventName")
    duration: Duration | None = None
    targets: list[Target | Name] | None = Field(None, max_length=100)
    descriptors: list[Descriptor] | None = Field(None, alias="payloadDescriptors")
    period: Period | None = Field(None, alias="intervalPeriod")
    intervals: list[Interval] | None = Field(None, max_length=7 * CLOCK_SLOTS)

    def rows(self, settings: Settings) -> EventRows:
        """Return its rows of `events`, and half-hourly `requirements` where its setpoints vary."""
        period, name = self.period or Period(), self.id or self.name
        if self.duration == ZERO or (period.duration == ZERO and period.start is None):
            return self.cancellation()
        if not self.intervals:
            raise RefusedError("intervals", "An event needs at least one interval.")
        has_setpoints = any(interval.values(SETPOINT) for interval in self.intervals)
        spans = timeline(
            self.intervals, period, self.duration, SETPOINT if has_setpoints else "SIMPLE"
        )
        if not spans:
            return self.cancellation()
        stretches = _stretches(self._as_kw(spans) if has_setpoints else _as_shed(spans))
        places, per_kwh = self._places(settings), self._kwh_per_unit(spans, settings)
        if len(places) > 1 and has_setpoints:
            message = "A setpoint cannot be shared out: send an event for each place."
            raise RefusedError("targets", message)
        if len(places) * len(stretches) > MAX_EVENTS:
            raise RefusedError("intervals", "It makes too many events.", f"up to {MAX_EVENTS:,}")
        events, steps = [], []
        for number, stretch in enumerate(stretches, start=1):
            first, is_steady = stretch[0], len({span.signal for span in stretch}) == 1
            terms: dict[str, Any] = {"start": first.start, "end": stretch[-1].end}
            terms["direction"] = "turn_down" if first.signal < 0 else "turn_up"
            terms["price_per_kwh"] = first.price and first.price / per_kwh
            terms["required_kw"] = abs(first.signal) if has_setpoints and is_steady else None
            for place in places or (None,):
                suffix = f"/{place}" * (len(places) > 1) + f"-part{number}" * (number > 1)
                event_id = name and name + suffix
                events.append(
                    NativeEvent.model_construct(event_id=event_id, location=place, **terms).row()
                )
            if not is_steady:
                steps += [(events[-1]["event_id"], *step) for step in _half_hours(stretch)]
        unsaid = UNSAID if has_setpoints else (*UNSAID, "required_kw")
        volumes = pd.DataFrame(steps, columns=REQUIREMENT_COLUMNS)
        return EventRows(events, volumes, name, spans[0].start, unsaid, has_setpoints)

    def cancellation(self) -> EventRows:
        """Return no rows, in place of those that were loaded under its id."""
        if not (name := self.id or self.name):
            raise RefusedError("id", "A cancellation must give the event's id or eventName.")
        return EventRows([], replaces=name, is_cancellation=True)

    def _places(self, settings: Settings) -> list[str]:
        """Return the places among its targets. A target that is we ourselves narrows nothing."""
        ours, places = set(settings.api.ven_names), list[str]()
        for each in self.targets or []:
            target = each if isinstance(each, Target) else Target(values=[each])
            if target.type == "RESOURCE_NAME":
                message = "An event is for places, and cannot be sent to single resources."
                raise RefusedError("targets", message, "GROUP, SERVICE_AREA")
            if target.type == "VEN_NAME" and not ours & set(target.values):
                message = "It is for another VEN. If that name is yours, add it to api.ven_names."
                raise RefusedError("targets", message, ", ".join(sorted(ours)) or None)
            if target.type not in ("VEN_NAME", "PROGRAM_NAME", "EVENT_NAME"):
                places += [name for name in target.values if target.type or name not in ours]
        return list(dict.fromkeys(places))

    def _as_kw(self, spans: list[Span]) -> list[Span]:
        if (units := (self._descriptor(SETPOINT).units or "KW").upper()) not in KW_PER_UNIT:
            allowed = ", ".join(KW_PER_UNIT)
            raise RefusedError("payloadDescriptors", "A setpoint must be a power.", allowed)
        return [span._replace(signal=span.signal * KW_PER_UNIT[units]) for span in spans]

    def _kwh_per_unit(self, spans: list[Span], settings: Settings) -> int:
        """Return the energy that a price is for, if it is a reward in our currency."""
        if not (prices := [span.price for span in spans if span.signal and span.price is not None]):
            return 1
        described = self._descriptor("PRICE")
        if (units := (described.units or "KWH").upper()) not in KWH_PER_UNIT or min(prices) < 0:
            raise RefusedError("intervals", "A PRICE is a reward.", "0 or more, per KWH or MWH")
        ours = settings.api.currency or ("GBP" if settings.country.startswith("GB") else None)
        if described.currency and described.currency.upper() != ours:
            message = (
                f"Its prices are in {described.currency!r}. If you pay in that, set api.currency."
            )
            raise RefusedError("payloadDescriptors", message, ours)
        return KWH_PER_UNIT[units]

    def _descriptor(self, kind: str) -> Descriptor:
        given = (each for each in self.descriptors or [] if each.type == kind)
        return next(given, Descriptor(payloadType=kind))


class OpenAdrNotification(BaseModel):
    """What a server sends to a subscriber when an event is created, changed or deleted."""

    kind: Literal["EVENT"] = Field(alias="objectType")
    operation: Literal["CREATE", "UPDATE", "DELETE", "READ", "POST", "PUT", "GET"]
    event: OpenAdrEvent = Field(alias="object")

    def rows(self, settings: Settings) -> EventRows:
        """Return the event's rows. A deleted event is cancelled, unless it has begun."""
        if self.operation == "DELETE":
            return replace(self.event.cancellation(), is_deletion=True)
        return self.event.rows(settings)


def _as_shed(spans: list[Span]) -> list[Span]:
    """Return SIMPLE levels as -1 where load is to be shed, and 0 for normal operation."""
    if not {span.signal for span in spans} <= {0, 1, 2, 3}:
        raise RefusedError("intervals", "A SIMPLE level is a whole number.", "0, 1, 2, 3")
    return [span._replace(signal=-min(span.signal, 1)) for span in spans]


def _stretches(spans: list[Span]) -> list[list[Span]]:
    """Return the spans that ask for a change, in unbroken runs of one direction and price."""
    stretches: list[list[Span]] = []
    for span in (span for span in spans if span.signal):
        last = stretches[-1][-1] if stretches else None
        if (
            last
            and (last.end, last.price) == (span.start, span.price)
            and last.signal * span.signal > 0
        ):
            stretches[-1].append(span)
        else:
            stretches.append([span])
    return stretches


def _half_hours(stretch: list[Span]) -> list[tuple[pd.Timestamp, float]]:
    """Return the start and the kW of each half hour of a stretch whose setpoints vary."""
    start, end = stretch[0].start, stretch[-1].end
    kw = pd.Series({span.start: abs(span.signal) for span in stretch})
    changes = kw.index[kw.diff() != 0]
    if any((edge - start) % HALF_HOUR for edge in (*changes, end)):
        raise RefusedError("intervals", "Setpoints that vary must last whole half hours.")
    starts = pd.date_range(start, end, freq=HALF_HOUR, inclusive="left")
    return list(zip(starts, kw.reindex(starts, method="ffill"), strict=True))
