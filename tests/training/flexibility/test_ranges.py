from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from training.flexibility import shortfall
from training.flexibility.ranges import TrainedRanges
from training.flexibility.scenarios import standing_scenarios


@pytest.fixture(scope="module")
def history(make_history):
    return make_history(days=25)


def ask(history, direction="turn_down", hour=17, hours=2, price=0.5, notice=4):
    start = datetime(2024, 2, 1, hour, tzinfo=UTC)
    end = start + timedelta(hours=hours)
    return TrainedRanges.of(history).problem(direction, start, end, price, notice)


@pytest.mark.parametrize(
    "asked", [{}, {"price": 1.0}, {"price": np.nan, "notice": None}, {"hour": 16}]
)
def test_an_event_like_past_ones_is_answered(history, asked):
    assert ask(history, **asked) is None


@pytest.mark.parametrize(
    ("asked", "words"),
    [
        (
            {"price": 1.5},
            "price of 1.5 per kWh is outside what past turn-down events had: 0.2 to 1",
        ),
        ({"notice": 1}, "notice of 1 h is outside what past turn-down events had: 4 h"),
        ({"hours": 3}, "duration of 3 h"),
        ({"hour": 9}, "within an hour of 09:00: they covered 17:00-19:00"),
        ({"direction": "sideways"}, "must be turn_down or turn_up"),
    ],
)
def test_an_event_unlike_past_ones_is_refused_with_the_range(history, asked, words):
    assert words in ask(history, **asked)


def test_an_event_counts_once_and_only_with_readings(history, with_event):
    actual_kwh = history.actual_kwh.copy()
    actual_kwh[:, 3] = np.nan
    fewer = with_event(replace(history, actual_kwh=actual_kwh), 17)
    assert "4 with readings, and 5 are needed" in ask(fewer)
    assert ask(fewer, "turn_up", hour=1) is None
    assert shortfall(fewer) is None


def test_notes_name_the_inputs_that_could_not_be_learned(history):
    unknown = replace(history, events=history.events.assign(notice_hours=np.nan))
    notes = " ".join(TrainedRanges.of(unknown).notes())
    assert "duration of past turn-up events never varied, so it is fixed at 2 h" in notes
    assert "notice is ignored" in notes
    assert "price" not in notes


def test_shortfall_says_what_is_missing(make_history):
    assert "0 turn-down and 0 turn-up" in shortfall(make_history(days=5))
    assert "12 days" in shortfall(make_history(days=14, every=1))


def test_standing_scenarios_stay_within_the_trained_range_on_local_time(history):
    later = history.events["start"] + pd.Timedelta(hours=1)
    events = history.events.assign(start=later, end=later + pd.Timedelta(hours=3))
    ranges = TrainedRanges.of(replace(history, events=events))
    evening, overnight = standing_scenarios(ranges, date(2024, 7, 1), history.calendar)
    assert evening.start == datetime(2024, 7, 1, 16, tzinfo=UTC)
    assert overnight.start == datetime(2024, 7, 1, 0, tzinfo=UTC)
    for s in (evening, overnight):
        assert (s.end - s.start, s.price_per_kwh) == (timedelta(hours=3), 0.6)
        assert ranges.problem(s.direction, s.start, s.end, s.price_per_kwh, s.notice_hours) is None


def test_both_scenarios_are_returned_without_any_past_event(make_history):
    history = make_history(days=5)
    scenarios = standing_scenarios(TrainedRanges.of(history), history.days[-1], history.calendar)
    assert [s.name for s in scenarios] == ["evening_turn_down", "overnight_turn_up"]
