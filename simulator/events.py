"""When the operator asks for flexibility, where, and at what price."""

from datetime import time

import numpy as np
import pandas as pd

from features.calendar import HALF_HOUR
from simulator.random_streams import RandomStreams
from simulator.timeline import Timeline

DAYS_PER_EVENT = 4
LOCAL_SHARE = OPT_IN_SHARE = 0.2
HALF_HOURS = (1, 2, 3, 4, 4, 4, 5, 6, 8)
NOTICE_HOURS = (1, 2, 4, 8, 16, 24)

# The direction, and the first and last hour of the start, counted from the day's midnight.
EVENING = ("turn_down", 16.5, 18.5)
MORNING = ("turn_down", 7.0, 8.0)
NIGHT = ("turn_up", 23.0, 25.5)
MIDDAY = ("turn_up", 11.0, 13.5)
# Taken in turn, so that even a short simulation has both directions.
ROTA = (EVENING, NIGHT, EVENING, MIDDAY, EVENING, NIGHT, EVENING, NIGHT, EVENING, MORNING)


def make_events(timeline: Timeline, groups: list[str], rng: RandomStreams) -> pd.DataFrame:
    """One event in every four days, then one that is planned for two days after the last day.

    `first` and `stop` are positions. An event that `is_opt_in` lists who took part.
    """
    rows = []
    for turn, first_day in enumerate(range(0, timeline.metered_days, DAYS_PER_EVENT)):
        random = rng(f"event {turn}")
        day = first_day + int(random.integers(DAYS_PER_EVENT))
        if day >= timeline.metered_days:
            break
        direction, earliest, latest = ROTA[turn % len(ROTA)]
        first = timeline.noon[day] - 24 + random.integers(int(2 * earliest), int(2 * latest) + 1)
        rows.append(
            {
                "event_id": f"event-{timeline.days[day]}",
                "first": first,
                "stop": first + random.choice(HALF_HOURS),
                "direction": direction,
                "price_per_kwh": round(random.uniform(0.1, 1.25), 2),
                "notice_hours": random.choice(NOTICE_HOURS),
                "location": random.choice(groups) if random.random() < LOCAL_SHARE else None,
                "is_opt_in": random.random() < OPT_IN_SHARE,
            }
        )
    events = pd.DataFrame([*rows, _planned(timeline)])
    return events.assign(
        start=timeline.instants(np.asarray(events["first"])),
        end=timeline.instants(np.asarray(events["stop"])),
    )


def _planned(timeline: Timeline) -> dict[str, object]:
    day = timeline.days[timeline.metered_days + 1]
    first = (timeline.calendar.at(day, time(17)) - timeline.ts[0]) // HALF_HOUR
    return {
        "event_id": f"event-{day}",
        "first": first,
        "stop": first + 4,
        "direction": "turn_down",
        "price_per_kwh": 0.7,
        "notice_hours": 8,
        "location": None,
        "is_opt_in": False,
    }


def events_table(events: pd.DataFrame) -> pd.DataFrame:
    return events[
        ["event_id", "start", "end", "direction", "price_per_kwh", "notice_hours", "location"]
    ].assign(enrolment=np.where(events["is_opt_in"], "opt_in", "opt_out"))
