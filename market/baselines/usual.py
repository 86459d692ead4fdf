"""The usual window, which takes an event's place on a day that has none."""

from datetime import date, time, timedelta
from statistics import mode
from typing import NamedTuple

import pandas as pd

from features.calendar import DAY, HALF_HOUR, Calendar
from market.baselines.meters import EventWindow


class EventTiming(NamedTuple):
    """An event's local start, length and direction, whatever its date."""

    start: time
    duration: timedelta
    direction: str

    def window_on(self, day: date, calendar: Calendar) -> EventWindow:
        start = calendar.at(day, self.start)
        return EventWindow(start, start + self.duration, self.direction)


def event_timings(events: pd.DataFrame, calendar: Calendar) -> list[EventTiming]:
    """Return each event's timing, widened to whole half hours."""
    starts, ends = events["start"].dt.floor(HALF_HOUR), events["end"].dt.ceil(HALF_HOUR)
    clocks = starts.dt.tz_convert(calendar.timezone).dt.time
    return list(map(EventTiming, clocks, ends - starts, events["direction"]))


def usual_window(events: pd.DataFrame, day: date, calendar: Calendar) -> EventWindow:
    """Return the events' most frequent window, cut at midnight. With no events, the whole day."""
    midnight, timings = calendar.at(day + DAY), event_timings(events, calendar)
    if not timings:
        return EventWindow(calendar.at(day), midnight, is_event=False)
    span = mode((timing.start, timing.duration) for timing in timings)
    usual = mode(timing for timing in timings if (timing.start, timing.duration) == span)
    window = usual.window_on(day, calendar)
    return EventWindow(window.start, min(window.end, midnight), window.direction, is_event=False)
