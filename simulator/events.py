"""Flexibility events, how homes respond to them, and the record of that true response."""

from dataclasses import dataclass
from datetime import time

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import HALF_HOUR, PERIODS_PER_HOUR
from simulator.timeline import RandomStreams, Timeline

DAYS_PER_EVENT = 4
LOCAL_SHARE = OPT_IN_SHARE = 0.2
DURATIONS_PERIODS = (1, 2, 3, 4, 4, 4, 5, 6, 8)
NOTICE_HOURS = (1, 2, 4, 8, 16, 24)

# The direction, and the first and last hour of the start, counted from the day's midnight.
EVENING = ("turn_down", 16.5, 18.5)
MORNING = ("turn_down", 7.0, 8.0)
NIGHT = ("turn_up", 23.0, 25.5)
MIDDAY = ("turn_up", 11.0, 13.5)
# Taken in turn, so that even a short simulation has both directions.
ROTA = (EVENING, NIGHT, EVENING, MIDDAY, EVENING, NIGHT, EVENING, NIGHT, EVENING, MORNING)

FULL_RESPONSE = {"turn_down": 0.45, "turn_up": 0.9}
SIGN = {"turn_down": -1, "turn_up": 1}
TAKE_UP = 0.7
REBOUND_SHARE = 0.3
REBOUND_SHAPE = np.array([0.4, 0.3, 0.2, 0.1])


@dataclass(frozen=True)
class SimulatedEvent:
    """An event, placed on the simulator's `Timeline`."""

    event_id: str
    first: int  # the position of its first half hour
    stop: int  # the position after its last
    direction: str
    price_per_kwh: float
    notice_hours: int
    location: str | None = None
    enrolment: str = "opt_out"


def make_events(timeline: Timeline, groups: list[str], rng: RandomStreams) -> list[SimulatedEvent]:
    """Return one event in every four days, and one planned for two days after the last day."""
    events = []
    for turn, first_day in enumerate(range(0, timeline.metered_days, DAYS_PER_EVENT)):
        stream = rng(f"event {turn}")
        day = first_day + int(stream.integers(DAYS_PER_EVENT))
        if day >= timeline.metered_days:
            break
        direction, *hours = ROTA[turn % len(ROTA)]
        earliest, latest = (int((hour - 12) * PERIODS_PER_HOUR) for hour in hours)
        first = int(timeline.noon[day] + stream.integers(earliest, latest + 1))
        event = SimulatedEvent(
            event_id=f"event-{timeline.days[day]}",
            first=first,
            stop=first + stream.choice(DURATIONS_PERIODS),
            direction=direction,
            price_per_kwh=round(stream.uniform(0.1, 1.25), 2),
            notice_hours=stream.choice(NOTICE_HOURS),
            location=stream.choice(groups) if stream.random() < LOCAL_SHARE else None,
            enrolment="opt_in" if stream.random() < OPT_IN_SHARE else "opt_out",
        )
        events.append(event)
    planned = timeline.days[timeline.metered_days + 1]
    first = (timeline.calendar.at(planned, time(17)) - timeline.ts[0]) // HALF_HOUR
    stop = first + 2 * PERIODS_PER_HOUR
    return [*events, SimulatedEvent(f"event-{planned}", first, stop, "turn_down", 0.7, 8)]


def events_table(events: list[SimulatedEvent], timeline: Timeline) -> pd.DataFrame:
    """Return the `events` input table."""
    rows = pd.DataFrame(events).rename(columns={"first": "start", "stop": "end"})
    return rows.assign(**{end: timeline.instants(rows[end].to_numpy()) for end in ("start", "end")})


def response_share(direction: str, price_per_kwh: float, notice_hours: float) -> float:
    """Return the share of its movable demand by which an average home responds."""
    by_price = 1 - np.exp(-price_per_kwh / 0.6)
    by_notice = 0.6 + 0.4 * np.log1p(notice_hours) / np.log1p(24)
    return float(FULL_RESPONSE[direction] * by_price * by_notice)


def respond(
    events: list[SimulatedEvent],
    homes: pd.DataFrame,
    movable_kwh: Floats,
    is_enrolled: Bools,
    rng: RandomStreams,
) -> tuple[Floats, pd.DataFrame, pd.DataFrame]:
    """Return the kWh that events and their rebounds add, who opted in, and the true response."""
    change_kwh = np.zeros_like(movable_kwh)
    listed, truth = [], []
    for event in events:
        during = slice(event.first, event.stop)
        after = slice(event.stop, event.stop + len(REBOUND_SHAPE))
        takes_part = is_enrolled[during].all(axis=0) & ~homes["is_control"].to_numpy()
        if event.location:
            takes_part &= homes["gsp_group"].to_numpy() == event.location
        if event.enrolment == "opt_in":
            invited = rng(f"take-up {event.event_id}").permutation(np.flatnonzero(takes_part))
            takes_part[invited[int(np.ceil(TAKE_UP * len(invited))) :]] = False
            listed.append(homes.loc[takes_part, ["unit_id"]].assign(event_id=event.event_id))

        share = response_share(event.direction, event.price_per_kwh, event.notice_hours)
        response_kwh = movable_kwh[during] * share * homes["responsiveness"].to_numpy() * takes_part
        rebound_kwh = REBOUND_SHARE * REBOUND_SHAPE[:, None] * response_kwh.sum(axis=0)
        if event.direction == "turn_up":
            # A home cannot make up for a turn-up by using less than nothing.
            rebound_kwh = np.minimum(rebound_kwh, 0.8 * movable_kwh[after])
        rebound_kwh *= is_enrolled[after]
        change_kwh[during] += SIGN[event.direction] * response_kwh
        change_kwh[after] -= SIGN[event.direction] * rebound_kwh

        by_home = homes[["gsp_group"]].assign(
            event_id=event.event_id,
            homes=1,
            response_kwh=response_kwh.sum(axis=0),
            rebound_kwh=rebound_kwh.sum(axis=0),
        )
        truth.append(by_home[takes_part])

    columns = ["event_id", "unit_id"]
    participation = pd.concat(listed)[columns] if listed else pd.DataFrame(columns=columns)
    return change_kwh, participation, total_by_event(truth)


def total_by_event(truths: list[pd.DataFrame]) -> pd.DataFrame:
    """Return the sums of the true response for each event and GSP Group."""
    return pd.concat(truths).groupby(["event_id", "gsp_group"], as_index=False).sum()
