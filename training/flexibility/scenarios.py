"""The two what-if events that are published every day."""

import math
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta

from features.calendar import Calendar
from training.flexibility.ranges import InputRange, TrainedRanges

PREFERRED_HOURS = 2.0
# Name: direction, and local start times in order of preference.
STANDING = {
    "evening_turn_down": ("turn_down", [time(17)]),
    "overnight_turn_up": ("turn_up", [time(1), time(2), time(0), time(3)]),
}
_UNKNOWN = InputRange(math.nan, math.nan, math.nan)


@dataclass(frozen=True)
class StandingScenario:
    """Times are UTC. A price or notice that past events did not record is NaN."""

    name: str
    direction: str
    start: datetime
    end: datetime
    price_per_kwh: float
    notice_hours: float


def standing_scenarios(
    ranges: TrainedRanges, day: date, calendar: Calendar
) -> list[StandingScenario]:
    """Both scenarios, at the typical price and notice, and as near two hours as was trained on.

    One that past events cannot support is still returned: `ranges.problem` says why.
    """
    scenarios = []
    for name, (direction, clocks) in STANDING.items():
        spans = ranges.directions[direction].spans
        price_per_kwh = spans.get("price_per_kwh", _UNKNOWN).typical
        notice_hours = spans.get("notice_hours", _UNKNOWN).typical
        hours = PREFERRED_HOURS
        if trained := spans.get("duration_hours"):
            hours = min(max(hours, trained.low), trained.high)
        duration = timedelta(hours=hours)
        starts = [calendar.at(day, clock) for clock in clocks]
        supported = (
            start
            for start in starts
            if not ranges.problem(direction, start, start + duration, price_per_kwh, notice_hours)
        )
        start = next(supported, starts[0])
        scenarios.append(
            StandingScenario(name, direction, start, start + duration, price_per_kwh, notice_hours)
        )
    return scenarios
