from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pandas as pd

from training.flexibility.ranges import TrainedRanges
from training.flexibility.scenarios import standing_scenarios


def test_standing_scenarios_stay_within_the_trained_range_on_local_time(make_history):
    history = make_history(days=25)
    later = history.events["start"] + pd.Timedelta(hours=1)
    events = history.events.assign(start=later, end=later + pd.Timedelta(hours=3))
    ranges = TrainedRanges.fit(replace(history, events=events))
    evening, overnight = standing_scenarios(ranges, date(2024, 7, 1), history.calendar).values()
    assert evening.start == datetime(2024, 7, 1, 16, tzinfo=UTC)
    assert overnight.start == datetime(2024, 7, 1, 0, tzinfo=UTC)
    for s in (evening, overnight):
        assert (s.end - s.start, s.price_per_kwh) == (timedelta(hours=3), 0.6)
        assert ranges.violation(s) is None


def test_both_scenarios_are_returned_without_any_past_event(make_history):
    history = make_history(days=5)
    scenarios = standing_scenarios(TrainedRanges.fit(history), history.days[-1], history.calendar)
    assert list(scenarios) == ["evening_turn_down", "overnight_turn_up"]
