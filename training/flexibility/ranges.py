"""What past events covered, and so which questions a model may answer."""

import json
import math
from dataclasses import asdict, dataclass
from datetime import datetime
from itertools import groupby
from typing import Self

import numpy as np
import pandas as pd

from features.calendar import CLOCK_SLOTS, HALF_HOUR
from features.event_terms import DIRECTIONS, metered_steps
from features.groups import GroupHistory

MIN_EVENTS = 5
MIN_DAYS = 14
# A request may reach this many half hours beyond the times of day that past events covered.
SLOT_MARGIN = 2
INPUTS = {
    "price_per_kwh": ("price", "per kWh"),
    "notice_hours": ("notice", "h"),
    "duration_hours": ("duration", "h"),
}


@dataclass(frozen=True)
class InputRange:
    """The lowest, median and highest value of one input over past events."""

    low: float
    typical: float
    high: float

    @property
    def is_fixed(self) -> bool:
        return _is_close(self.low, self.high)

    def holds(self, value: float) -> bool:
        return _is_close(value, min(max(value, self.low), self.high))

    def __str__(self) -> str:
        return f"{self.low:g}" if self.is_fixed else f"{self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class DirectionRanges:
    """The past events of one direction. An input that none of them recorded has no span."""

    events: int
    spans: dict[str, InputRange]
    slots: list[int]

    @classmethod
    def of(cls, steps: pd.DataFrame) -> Self:
        events = steps.drop_duplicates(["event_id", *INPUTS])
        spans = {
            name: InputRange(*events[name].quantile([0, 0.5, 1], interpolation="lower").tolist())
            for name in INPUTS
            if events[name].notna().any()
        }
        return cls(int(events["event_id"].nunique()), spans, np.unique(steps["slot"]).tolist())

    def covers(self, slot: int) -> bool:
        nearby = range(slot - SLOT_MARGIN, slot + SLOT_MARGIN + 1)
        return any(other % CLOCK_SLOTS in self.slots for other in nearby)

    def times_of_day(self) -> str:
        runs = groupby(range(CLOCK_SLOTS), key=lambda slot: slot in self.slots)
        seen = [list(run) for is_seen, run in runs if is_seen]
        return ", ".join(f"{_clock(run[0])}-{_clock(run[-1] + 1)}" for run in seen)


@dataclass(frozen=True)
class TrainedRanges:
    """Only events with both a baseline and readings count, and each once however many groups."""

    timezone: str
    directions: dict[str, DirectionRanges]

    @classmethod
    def of(cls, history: GroupHistory) -> Self:
        steps = metered_steps(history)
        return cls(
            history.calendar.timezone,
            {name: DirectionRanges.of(steps[steps["direction"] == name]) for name in DIRECTIONS},
        )

    @property
    def learned_directions(self) -> list[str]:
        return [name for name, seen in self.directions.items() if seen.events >= MIN_EVENTS]

    def problem(
        self,
        direction: str,
        start: datetime,
        end: datetime,
        price_per_kwh: float | None,
        notice_hours: float | None,
    ) -> str | None:
        """Why this event cannot be forecast, if so."""
        refusal = self.refusal(direction, start, end, price_per_kwh, notice_hours)
        return refusal[1] if refusal else None

    def refusal(
        self,
        direction: str,
        start: datetime,
        end: datetime,
        price_per_kwh: float | None,
        notice_hours: float | None,
    ) -> tuple[str, str] | None:
        """The input at fault and why, if any. An unknown input takes its typical value."""
        if direction not in self.directions:
            return (
                "direction",
                f"The direction must be {' or '.join(DIRECTIONS)}, not {direction!r}.",
            )
        seen, kind = self.directions[direction], _in_words(direction)
        if seen.events < MIN_EVENTS:
            return "direction", (
                f"Too few past {kind} events to forecast one: "
                f"{seen.events} with readings, and {MIN_EVENTS} are needed."
            )
        asked = {
            "price_per_kwh": price_per_kwh,
            "notice_hours": notice_hours,
            "duration_hours": (end - start).total_seconds() / 3600,
        }
        for name, span in seen.spans.items():
            value, (word, unit) = asked[name], INPUTS[name]
            if value is not None and not math.isnan(value) and not span.holds(value):
                return name, (
                    f"A {word} of {value:g} {unit} is outside what past {kind} events had: "
                    f"{span} {unit}."
                )
        for slot in self._slots(start, end):
            if not seen.covers(slot):
                return "start", (
                    f"No past {kind} event ran within an hour of {_clock(slot)}: "
                    f"they covered {seen.times_of_day()} ({self.timezone})."
                )
        return None

    def allowed(self, direction: str, name: str) -> str:
        """The range of an input that `refusal` has named."""
        if name == "direction":
            return ", ".join(self.learned_directions)
        seen = self.directions[direction]
        return (
            f"{seen.times_of_day()} ({self.timezone})" if name == "start" else str(seen.spans[name])
        )

    def notes(self) -> list[str]:
        """A sentence for each input whose effect could not be learned."""
        notes = []
        for direction in self.learned_directions:
            kind = _in_words(direction)
            for name, (word, unit) in INPUTS.items():
                span = self.directions[direction].spans.get(name)
                if span is None:
                    notes.append(f"No past {kind} event records its {word}, so {word} is ignored.")
                elif span.is_fixed:
                    notes.append(
                        f"The {word} of past {kind} events never varied, "
                        f"so it is fixed at {span} {unit}."
                    )
        return notes

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        saved = json.loads(text)
        directions = {
            direction: DirectionRanges(
                seen["events"],
                {name: InputRange(**span) for name, span in seen["spans"].items()},
                seen["slots"],
            )
            for direction, seen in saved["directions"].items()
        }
        return cls(saved["timezone"], directions)

    def _slots(self, start: datetime, end: datetime) -> list[int]:
        first = pd.Timestamp(start).tz_convert("UTC").floor(HALF_HOUR)
        stop = pd.Timestamp(end).tz_convert("UTC")
        local = pd.date_range(first, stop, freq=HALF_HOUR, inclusive="left")
        return [ts.hour * 2 + ts.minute // 30 for ts in local.tz_convert(self.timezone)]


def shortfall(history: GroupHistory) -> str | None:
    """What is missing before any model can be fitted, if anything."""
    ranges = TrainedRanges.of(history)
    if not ranges.learned_directions:
        counts = " and ".join(
            f"{seen.events} {_in_words(name)}" for name, seen in ranges.directions.items()
        )
        return (
            f"Too few past events to forecast flexibility: {counts} with readings, "
            f"and {MIN_EVENTS} of one direction are needed."
        )
    days = np.isfinite(history.actual_kwh - history.baseline_kwh).any(axis=(0, 2)).sum()
    if days < MIN_DAYS:
        return (
            f"Too little history to forecast flexibility: {days} days have both a baseline "
            f"and readings, and {MIN_DAYS} are needed."
        )
    return None


def _is_close(one: float, other: float) -> bool:
    # Loose enough for a value that has been through float32, or was copied from a message.
    return math.isclose(one, other, rel_tol=1e-5, abs_tol=1e-9)


def _in_words(direction: str) -> str:
    return direction.replace("_", "-")


def _clock(slot: int) -> str:
    return f"{slot // 2:02}:{slot % 2 * 30:02}"
