from datetime import date

import numpy as np
import pytest

from features.calendar import DAY
from features.panel import ReadingFlag
from market.baselines.ena import zero
from market.baselines.method import DayUse
from tests.market.baselines.cases import (
    AUTUMN,
    SATURDAY,
    SPRING,
    WEDNESDAY,
    days_with,
    ena_rule,
    like_days,
    meters_of,
    shaped,
    window,
)

TEN = [1, 2, 3, 4, 5, 6, 7, 8, 9, 100]


def baseline(home, day=WEDNESDAY, direction="turn_down", event_days=(), **options):
    meters = meters_of(home, event_days=event_days)
    return ena_rule(meters, day, window(day, direction=direction), **options)


def test_mid_8_of_10_drops_the_highest_and_lowest_and_ignores_older_days():
    found = baseline(like_days(WEDNESDAY, [*TEN, 1000]))
    assert found.kwh[0] == pytest.approx([5.5] * 48)
    assert days_with(found, DayUse.RANKED_HIGH) == [date(2024, 2, 14)]
    assert days_with(found, DayUse.RANKED_LOW) == [date(2024, 2, 27)]
    assert days_with(found, DayUse.NOT_NEEDED) == [date(2024, 2, 13)]


@pytest.mark.parametrize(("direction", "mean"), [("turn_down", 6), ("turn_up", 5)])
def test_an_odd_day_is_dropped_from_the_end_that_favours_the_provider(direction, mean):
    found = baseline(like_days(WEDNESDAY, TEN), direction=direction, working=(7, 10))
    assert found.kwh[0, 34] == pytest.approx(mean)  # 3 to 9, or 2 to 8


def test_generation_is_ranked_by_the_same_rule_with_its_own_sign():
    exports = like_days(WEDNESDAY, [-kwh for kwh in TEN])
    assert baseline(exports, direction="turn_up", working=(7, 10)).kwh[0, 34] == pytest.approx(-6)


@pytest.mark.parametrize(("ranking", "kept"), [("mid", 10), ("peak", 30)])
def test_days_are_ranked_by_their_mean_or_peak_in_the_window_alone(ranking, kept):
    days = [
        shaped(10, h1700=5, h1730=0),
        shaped(20, h1700=2, h1730=2),
        shaped(30, h1700=3, h1730=3),
    ]
    found = baseline(like_days(WEDNESDAY, days), working=(1, 3), ranking=ranking)
    assert found.kwh[0, 0] == kept


def test_closest_keeps_the_days_most_like_the_day_outside_the_event():
    home = like_days(WEDNESDAY, [1, 4, 6, 9])
    today = {WEDNESDAY: shaped(5.1, h1700=500)}
    assert baseline(home | today, working=(2, 4), ranking="closest").kwh[0, 34] == pytest.approx(5)
    assert np.isnan(baseline(home, working=(2, 4), ranking="closest").kwh).all()


def test_a_holiday_takes_2_of_4_days_off():
    good_friday = date(2024, 3, 29)
    home = like_days(good_friday, [1, 2, 4, 9]) | {good_friday - DAY: 50}
    assert baseline(home, good_friday).kwh[0, 0] == pytest.approx(3)


def test_event_days_gaps_and_estimates_are_passed_over():
    home = like_days(WEDNESDAY, [50, shaped(50, h0300=np.nan), 50, 1, 3])
    meters = meters_of(home, event_days=[WEDNESDAY - DAY])
    meters.panel.flags[0, meters.panel.index(date(2024, 2, 23)), 7] = ReadingFlag.ESTIMATED
    found = ena_rule(meters, WEDNESDAY, window(WEDNESDAY), working=(2, 2))
    assert found.kwh[0, 0] == 2
    assert days_with(found, DayUse.EVENT_DAY) == [date(2024, 2, 27)]
    assert days_with(found, DayUse.MISSING_READINGS) == [date(2024, 2, 23), date(2024, 2, 26)]


def test_nine_days_are_too_few():
    found = baseline(like_days(WEDNESDAY, TEN[:9]))
    assert np.isnan(found.kwh).all()
    assert len(days_with(found, DayUse.TOO_FEW_DAYS)) == 9


def test_a_clock_change_day_follows_the_wall_clock():
    spring = baseline(like_days(SPRING, [np.arange(48)] * 4), SPRING)
    autumn = baseline(like_days(AUTUMN, [np.arange(48)] * 4), AUTUMN)
    assert spring.kwh[0].tolist() == [0, 1, *range(4, 48)]
    assert autumn.kwh[0].tolist() == [0, 1, 2, 3, 2, 3, *range(4, 48)]


def test_a_clock_change_day_lends_the_hours_that_it_has():
    monday = SPRING + DAY  # Easter Monday
    found = baseline({SPRING: 3, SPRING - DAY: 1}, monday, non_working=(2, 2))
    assert found.kwh[0, :6].tolist() == [2, 2, 1, 1, 2, 2]
    after = baseline({AUTUMN: [0, 0, 1, 1, 3, 3, *[7] * 44]}, AUTUMN + 6 * DAY, non_working=(1, 1))
    assert after.kwh[0, :5].tolist() == [0, 0, 2, 2, 7]


def test_fine_readings_keep_their_shape_unless_a_half_hourly_correction_replaced_them():
    def read_fine(day, step_minutes):
        return np.tile([0.5, 0.1, 0.0], (1, 48))

    home = like_days(WEDNESDAY, [shaped(0.6, h0030=0.9)] * 10)
    meters = meters_of(home, read_fine=read_fine)
    found = ena_rule(meters, WEDNESDAY, window(WEDNESDAY, step_minutes=10))
    assert found.kwh[0, :6] == pytest.approx([0.5, 0.1, 0, 0.3, 0.3, 0.3])


def test_the_zero_baseline_needs_no_history():
    assert zero(meters_of({SATURDAY: 1}), SPRING, window(SPRING)).kwh.tolist() == [[0] * 46]
