"""Small hand-made meters for the tests of baselines and settlement."""

from datetime import date, time, timedelta

import numpy as np

from features.calendar import DAY, MAX_PERIODS, Calendar, days_between
from features.panel import Panel
from market.baselines import EventWindow, Meters
from market.baselines.ena import x_of_y
from market.baselines.event import event_baseline
from market.baselines.method import BaselineMethod, DayUse

LONDON = Calendar()
WEDNESDAY, SATURDAY = date(2024, 2, 28), date(2024, 2, 24)
SPRING, AUTUMN = date(2024, 3, 31), date(2024, 10, 27)


def meters_of(*homes, event_days=(), **more):
    """Each home maps days to one value for all their half hours, or to one for each."""
    days = days_between(min(min(home) for home in homes), max(max(home) for home in homes))
    kwh = np.full((len(homes), len(days), MAX_PERIODS), np.nan, np.float32)
    for unit, home in enumerate(homes):
        for day, values in home.items():
            kwh[unit, days.index(day), : LONDON.periods(day)] = values
    panel = Panel(
        unit_ids=np.array([f"home-{unit}" for unit in range(len(homes))], object),
        first_day=days[0],
        calendar=LONDON,
        kwh=kwh,
        flags=np.isfinite(kwh).astype(np.uint8),
        is_event_day=np.tile([day in event_days for day in days], (len(homes), 1)),
        weather={},
        weather_row=np.zeros(len(homes), int),
    )
    return Meters(panel, **more)


def like_days(day, values):
    """The days of `day`'s type before it, latest first, each with one of the values."""
    earlier = (day - back * DAY for back in range(1, 400))
    alike = (d for d in earlier if LONDON.is_working(d) == LONDON.is_working(day))
    return dict(zip(alike, values, strict=False))


def shaped(usual, **at):
    """A day's 48 half hours: `usual`, but for those named such as h1730."""
    kwh = np.full(48, float(usual))
    for name, value in at.items():
        kwh[int(name[1:3]) * 2 + int(name[3:]) // 30] = value
    return kwh


def window(day, start="17:00", hours=1, direction="turn_down", **more):
    begins = LONDON.at(day, time.fromisoformat(start))
    return EventWindow(begins, begins + timedelta(hours=hours), direction, **more)


def ena_rule(meters, day, asked, working=(8, 10), non_working=(2, 4), ranking="mid"):
    return x_of_y(meters, day, asked, *working, non_working, ranking, lookback_days=365)


def for_event(rule, meters, asked, adjustment=None):
    return event_baseline(BaselineMethod("test", rule, adjustment=adjustment), meters, asked)


def days_with(baseline, use=DayUse.USED):
    return [day for day, its in zip(baseline.days, baseline.uses[0], strict=True) if its == use]
