from dataclasses import replace
from datetime import date, time, timedelta

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY, Calendar
from features.groups import GROUP_EVENT_COLUMNS, GroupHistory

CALENDAR = Calendar()
REBOUND = 0.1


def event_rows(groups, day, hour, hours=2, direction="turn_down", price=0.5, notice=4.0, share=1.0):
    start = CALENDAR.at(day, time()) + timedelta(hours=hour)
    end = start + timedelta(hours=hours)
    rows = [(f"{day}-{hour}", g, start, end, direction, price, notice, share) for g in groups]
    return pd.DataFrame(rows, columns=GROUP_EVENT_COLUMNS)


def make_history(
    days=70,
    first_day=date(2024, 1, 8),
    homes=(50, 5000),
    every=2,
    response=lambda price: 0.1 + 0.2 * price,
    unevenness=0.0,
    seed=0,
):
    """Made-up groups whose events move demand by `response`, and back by a tenth for an hour.

    Turn-downs start at 17:00 and turn-ups at 01:00, in turn, at prices from 0.2 to 1.
    """
    rng = np.random.default_rng(seed)
    groups = [f"_{letter}" for letter in "ABCDEFGHJKLMNPQ"[: len(homes)]]
    count = np.array(homes, float)[:, None, None]
    baseline = np.full((len(groups), days, 50), np.nan)
    for index in range(days):
        slots = CALENDAR.clock_slots(first_day + index * DAY)
        baseline[:, index, : len(slots)] = count[:, 0] * (0.2 - 0.08 * np.sin(slots * np.pi / 24))
    change = (0.02 + 0.3 / np.sqrt(count)) * rng.normal(size=baseline.shape)
    events = []
    for number, index in enumerate(range(3, days - 2, every)):
        direction, hour, sign = [("turn_down", 17, -1), ("turn_up", 1, 1)][number % 2]
        price = [0.2, 1.0, 0.6, 0.4, 0.8][number // 2 % 5]
        events.append(event_rows(groups, first_day + index * DAY, hour, 2, direction, price))
        moved = response(price) * (1 + unevenness * rng.normal())
        change[:, index, 2 * hour : 2 * hour + 4] += sign * moved
        change[:, index, 2 * hour + 4 : 2 * hour + 6] -= sign * REBOUND
    actual = baseline * (1 + change)
    actual[:, -2:] = np.nan
    return GroupHistory(
        groups,
        first_day,
        CALENDAR,
        baseline,
        actual,
        np.full(baseline.shape, np.nan),
        np.repeat(count[:, 0], days, axis=1),
        pd.concat(events) if events else pd.DataFrame(columns=GROUP_EVENT_COLUMNS),
    )


def with_event(history, hour, day=None, **details):
    extra = event_rows(history.groups, day or history.days[-1], hour, **details)
    return replace(history, events=pd.concat([history.events, extra]))


@pytest.fixture(scope="session", name="make_history")
def _make_history():
    return make_history


@pytest.fixture(scope="session", name="with_event")
def _with_event():
    return with_event
