"""The ranges that past events covered, and how far a request lies beyond them."""

import math
from dataclasses import dataclass
from datetime import datetime
from itertools import groupby
from typing import NamedTuple, Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, HALF_HOUR, HOUR, PERIOD_MINUTES, clock_slot
from features.event_terms import DIRECTIONS, Columns, Steps, metered_steps
from features.groups import GroupHistory
from training.flexibility.prior import PUBLISHED, Prior

MIN_DAYS = 14
# Times of day this many half hours from a past event count as covered.
SLOT_MARGIN = HOUR // HALF_HOUR
# The effect of price is taken as known once this many events paid this far from the typical price.
MIN_PRICE_EVENTS, MIN_PRICE_CHANGE = 5, 0.2
# A price this many times the highest past one is taken to be in the wrong unit.
MAX_PRICE_RATIO = 50
MAX_HOURS = 24.0
MIN_EVENTS_WITHOUT_PRIOR = 5
INPUTS = {
    "price_per_kwh": ("price", "per kWh"),
    "notice_hours": ("notice", "h"),
    "duration_hours": ("duration", "h"),
}


@dataclass(frozen=True)
class EventRequest:
    """An event to be forecast. A term that is None or NaN takes its typical value."""

    direction: str
    start: datetime
    end: datetime
    price_per_kwh: float | None = None
    notice_hours: float | None = None
    is_opt_in: bool | None = None

    def inputs(self) -> dict[str, float]:
        """Return those of the `INPUTS` that are given."""
        values = vars(self) | {"duration_hours": (self.end - self.start) / HOUR}
        return {name: values[name] for name in INPUTS if pd.notna(values[name])}

    def columns(self, groups: list[str], timezone: str) -> Columns:
        """Return it as `event_columns` would, with every home of these groups taking part."""
        amounts = {
            "price_per_kwh": self.price_per_kwh,
            "notice_hours": self.notice_hours,
            "is_opt_in": self.is_opt_in,
            "share": 1,
        }
        row = {
            **{name: np.array(value, float) for name, value in amounts.items()},
            "event_id": "",
            "direction": self.direction,
            "start_s": int(self.start.timestamp()),
            "end_s": int(self.end.timestamp()),
            "start_slot": clock_slot(self.start.astimezone(ZoneInfo(timezone))),
        }
        return {name: np.full(len(groups), row[name]) for name in row} | {
            "gsp_group": np.array(groups)
        }


class RangeViolation(NamedTuple):
    """The input of a request that is out of range, a sentence that says why, and its range."""

    field: str
    reason: str
    allowed: str


@dataclass(frozen=True)
class InputRange:
    """The lowest, median and highest value of one input over past events."""

    low: float
    typical: float
    high: float

    @property
    def is_fixed(self) -> bool:
        return _is_close(self.low, self.high)

    def __contains__(self, value: float) -> bool:
        return _is_close(value, min(max(value, self.low), self.high))

    def __str__(self) -> str:
        if self.high == math.inf:
            return f"at least {self.low:g}"
        return f"{self.low:g}" if self.is_fixed else f"{self.low:g} to {self.high:g}"


@dataclass(frozen=True)
class DirectionRanges:
    """The past events of one direction. An input that none of them recorded has no span."""

    events: int
    spans: dict[str, InputRange]
    slots: list[int]
    events_at_other_prices: int = 0
    is_opt_in: bool = False  # most of them were

    @classmethod
    def fit(cls, steps: pd.DataFrame) -> Self:
        events = steps.drop_duplicates(["event_id", *INPUTS])
        bounds = events[list(INPUTS)].quantile([0, 0.5, 1], interpolation="lower").dropna(axis=1)
        spans = {str(name): InputRange(*values) for name, values in bounds.items()}
        spans.setdefault("duration_hours", InputRange(1, 1, 1))  # as most of the trials' events had
        prices = events.groupby("event_id")["price_per_kwh"].first()
        typical = float(prices.quantile(0.5, interpolation="lower"))
        others = int(((prices - typical).abs() > MIN_PRICE_CHANGE * abs(typical)).sum())
        is_opt_in = bool(events["is_opt_in"].mean() > 0.5)
        return cls(len(prices), spans, np.unique(steps["slot"]).tolist(), others, is_opt_in)

    @property
    def prices(self) -> InputRange | None:
        """The rewards offered, per kWh. The model knows no effect of price beyond them."""
        return self.spans.get("price_per_kwh")

    @property
    def shows_price_effect(self) -> bool:
        """Whether rewards varied enough to tell how homes answer to them, within `prices`."""
        return self.events_at_other_prices >= MIN_PRICE_EVENTS

    def doublings_beyond(self, steps: Steps) -> Floats:
        """Return how far each step lies beyond these events, in doublings of its terms.

        A higher price or more notice does not count, since it cannot bring less response.
        """
        hours = self.spans["duration_hours"]
        duration, price, notice = (
            np.asarray(steps[name]) for name in ("duration_hours", "price_per_kwh", "notice_hours")
        )
        ratios = [duration / hours.high, hours.low / duration]
        if self.prices:
            ratios.append(self.prices.low / np.maximum(price, 1e-9))
        if span := self.spans.get("notice_hours"):
            ratios.append((span.low + 1) / (np.maximum(notice, 0) + 1))
        # Any time of day that they did not cover counts as one doubling.
        ratios.append(np.where(self.covers(np.asarray(steps["slot"])), 1, 2))
        return np.asarray(np.linalg.norm(np.log2(np.fmax(ratios, 1)), axis=0))

    def covers(self, slots: Ints) -> Bools:
        """Return whether each clock slot is near a past event. The prior alone covers them all."""
        nearby = np.add.outer(self.slots, np.arange(-SLOT_MARGIN, SLOT_MARGIN + 1)) % CLOCK_SLOTS
        return np.asarray((slots[:, None] == nearby.ravel()).any(axis=1) | (not self.events))

    def times_of_day(self) -> str:
        """Return the local times that events covered, such as "01:00-03:00, 17:00-19:00"."""
        stretches = groupby(range(CLOCK_SLOTS), key=lambda slot: slot in self.slots)
        covered = [list(slots) for is_covered, slots in stretches if is_covered]
        return ", ".join(f"{_clock(slots[0])}-{_clock(slots[-1] + 1)}" for slots in covered)


@dataclass(frozen=True)
class TrainedRanges:
    """Each direction's ranges over the past events that were read, and the prior before them."""

    timezone: str
    directions: dict[str, DirectionRanges]
    prior: Prior | None = None  # a stored fit may have none, and then keeps within its ranges

    @classmethod
    def fit(cls, history: GroupHistory, prior: Prior = PUBLISHED) -> Self:
        steps = metered_steps(history)
        ranges = {d: DirectionRanges.fit(steps[steps["direction"] == d]) for d in DIRECTIONS}
        return cls(history.calendar.timezone, ranges, prior)

    @property
    def learned_directions(self) -> list[str]:
        """The directions that can be forecast, which with a prior are both."""
        least = 0 if self.prior else MIN_EVENTS_WITHOUT_PRIOR
        return [name for name, each in self.directions.items() if each.events >= least]

    def violation(self, event: EventRequest) -> RangeViolation | None:
        """Return why this event cannot be forecast, or None if it can."""
        learned, remedy = ", ".join(self.learned_directions), "Run the day again to go beyond that."
        if event.direction not in self.directions:
            reason = f"The direction must be {' or '.join(DIRECTIONS)}, not {event.direction!r}."
            return RangeViolation("direction", reason, learned)
        if event.direction not in self.learned_directions:
            reason = f"This model has no prior, and too few {in_words(event.direction)} events."
            return RangeViolation("direction", f"{reason} {remedy}", learned)
        if not self.prior:
            found = self.departures(event)
            return found[0]._replace(reason=f"{found[0].reason} {remedy}") if found else None
        past = self.directions[event.direction]
        top_price = past.prices.high if past.prices else 0
        highest = {
            "price_per_kwh": MAX_PRICE_RATIO * top_price or math.inf,
            "duration_hours": MAX_HOURS,
        }
        for name, value in event.inputs().items():
            span, (word, unit) = past.spans.get(name, InputRange(0, 0, 0)), INPUTS[name]
            allowed = InputRange(min(span.low, 0), 0, max(span.high, highest.get(name, math.inf)))
            if value not in allowed:
                reason = f"A {word} of {value:g} {unit} is not plausible: give {allowed} {unit}."
                return RangeViolation(name, reason, str(allowed))
        return None

    def departures(self, event: EventRequest) -> list[RangeViolation]:
        """Return each way in which this event is unlike all past ones of its direction."""
        past, kind, found = self.directions[event.direction], in_words(event.direction), []
        for name, value in event.inputs().items():
            if (span := past.spans.get(name)) and value not in span:
                (word, unit), whose = INPUTS[name], f"past {kind}" if past.events else "the trials'"
                reason = f"A {word} of {value:g} {unit} is outside what {whose} events had"
                found.append(RangeViolation(name, f"{reason}: {span} {unit}.", str(span)))
        zone, step = ZoneInfo(self.timezone), HALF_HOUR.total_seconds()
        periods = np.arange(event.start.timestamp() // step * step, event.end.timestamp(), step)
        slots = np.array([clock_slot(datetime.fromtimestamp(each, zone)) for each in periods], int)
        for slot in slots[~past.covers(slots)][:1]:
            covered = f"{past.times_of_day()} ({self.timezone})"
            reason = f"No past {kind} event ran within an hour of {_clock(slot)}"
            found.append(RangeViolation("start", f"{reason}: they covered {covered}.", covered))
        return found


def insufficient_history(history: GroupHistory) -> str | None:
    """Return why the history is too short to fit any model, or None if it is long enough."""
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


def in_words(direction: str) -> str:
    """Return a direction as it is written in a sentence."""
    return direction.replace("_", "-")


def _clock(slot: int) -> str:
    hour, minute = divmod(slot * PERIOD_MINUTES, 60)
    return f"{hour:02}:{minute:02}"
