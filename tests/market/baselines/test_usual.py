from datetime import date

import pandas as pd

from features.calendar import DAY
from market.baselines.usual import usual_window
from tests.market.baselines.cases import (
    AUTUMN,
    LONDON,
    SATURDAY,
    WEDNESDAY,
    window,
)


def test_a_day_without_an_event_takes_the_most_frequent_window_on_the_wall_clock():
    past = [
        window(SATURDAY, "08:00"),
        window(WEDNESDAY, "17:00", 2),
        window(AUTUMN - DAY, "17:00", 2),
    ]
    events = pd.DataFrame(map(vars, past))
    july = date(2024, 7, 1)
    assert usual_window(events, july, LONDON) == window(july, "17:00", 2, is_event=False)
    assert usual_window(events[:0], july, LONDON) == window(july, "00:00", 24, is_event=False)
