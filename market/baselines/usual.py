"""The window that stands in for an event on a day that has none."""

from collections import Counter
from dataclasses import dataclass
from datetime import date, time, timedelta

import pandas as pd

from features.calendar import DAY, HALF_HOUR, Calendar
from market.baselines.meters import EventWindow


@dataclass(frozen=True)
class Timing:
    """When in the day an event runs, whatever its date."""

    start: time
    duration: timedelta
    direction: str

    def on(self, day: date, calendar: Calendar) -> EventWindow:
        start = calendar.at(day, self.start)
        return EventWindow(start, start + self.duration, self.direction)


def timings(events: pd.DataFrame, calendar: Calendar) -> list[Timing]:
    """Each event's timing, widened to whole half hours."""
    starts, ends = events["start"].dt.floor(HALF_HOUR), events["end"].dt.ceil(HALF_HOUR)
    clocks = starts.dt.tz_convert(calendar.timezone).dt.time
    return [
        Timing(*terms) for terms in zip(clocks, ends - starts, events["direction"], strict=True)
    ]


def usual_window(events: pd.DataFrame, day: date, calendar: Calendar) -> EventWindow:
    """The most frequent start and finish, up to midnight. With no events, the whole day."""
    midnight, found = calendar.at(day + DAY), timings(events, calendar)
    if not found:
        return EventWindow(calendar.at(day), midnight, is_event=False)
    spans = Counter((timing.start, timing.duration) for timing in found)
    span = spans.most_common(1)[0][0]
    usual = Counter(timing for timing in found if (timing.start, timing.duration) == span)
    window = usual.most_common(1)[0][0].on(day, calendar)
    return EventWindow(window.start, min(window.end, midnight), window.direction, is_event=False)
