from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from features.calendar import DAY, days_between
from market.baselines.averages import four_week_average, persistence, rolling
from market.baselines.scheduled import matched_control, pre_enrolment
from tests.market.baselines.cases import WEDNESDAY, like_days, meters_of, window

ASKED = WEDNESDAY, window(WEDNESDAY)
JOINED = date(2024, 2, 5)


def test_persistence_is_the_latest_day_without_an_event_of_either_type():
    home = {WEDNESDAY - back * DAY: back for back in range(1, 6)}
    meters = meters_of(home, event_days=[WEDNESDAY - DAY, WEDNESDAY - 2 * DAY])
    assert persistence(meters, *ASKED, history_days=30).kwh[0, 0] == 3


def test_the_four_week_average_takes_the_same_weekday_outside_events():
    home = {WEDNESDAY - back * DAY: back for back in range(1, 40)}
    meters = meters_of(home, event_days=[WEDNESDAY - 21 * DAY])
    assert four_week_average(meters, *ASKED).kwh[0, 0] == pytest.approx((7 + 14 + 28) / 3)


def test_the_four_week_average_of_a_holiday_takes_sundays():
    friday = date(2024, 3, 29)
    meters = meters_of({friday - back * DAY: back for back in range(1, 40)})
    assert four_week_average(meters, friday, window(friday)).kwh[0, 0] == (5 + 12 + 19 + 26) / 4


def test_a_rolling_average_needs_half_of_its_days():
    homes = [like_days(WEDNESDAY, days) for days in ([1, 2, 3, 6, 99], [1, 2], [1])]
    found = rolling(meters_of(*homes), *ASKED, count=4, history_days=30)
    np.testing.assert_equal(found.kwh[:, 0], [3, 1.5, np.nan])


def steps_up(before, after):
    days = days_between(JOINED - 35 * DAY, WEDNESDAY)
    return {d: 99 if d < JOINED - 21 * DAY else before if d < JOINED else after for d in days}


def test_pre_enrolment_takes_the_weeks_before_each_units_own_date():
    joined = np.array([JOINED, JOINED + 7 * DAY, JOINED - 32 * DAY], "datetime64[D]")
    meters = meters_of(*[steps_up(1, 4)] * 3, enrolled_on=joined)
    np.testing.assert_equal(pre_enrolment(meters, *ASKED, weeks=3).kwh[:, 0], [1, 2, np.nan])


def test_matched_controls_add_their_own_change_since_enrolment():
    controls = meters_of(steps_up(0.9, 1.1), steps_up(1.2, 1.6), steps_up(8, 20)).panel
    controls = replace(controls, unit_ids=np.array(["x", "y", "z"], object))
    joined = np.array([JOINED], "datetime64[D]")
    meters = meters_of(steps_up(1, 0), enrolled_on=joined, controls=controls)
    assert matched_control(meters, *ASKED, weeks=3, matches=2).kwh[0, 0] == pytest.approx(1.3)
    tomorrow = WEDNESDAY + DAY
    assert np.isnan(
        matched_control(meters, tomorrow, window(tomorrow), weeks=3, matches=2).kwh
    ).all()


def test_a_control_is_never_its_own_match():
    homes = steps_up(1, 5), steps_up(2, 2.5), steps_up(9, 9)
    joined = np.array([JOINED] * 3, "datetime64[D]")
    meters = meters_of(*homes, enrolled_on=joined, controls=meters_of(*homes).panel)
    assert matched_control(meters, *ASKED, weeks=3, matches=1).kwh[0, 0] == 1.5
