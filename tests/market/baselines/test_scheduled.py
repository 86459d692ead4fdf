from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from features.calendar import DAY, days_between
from market.baselines.scheduled import matched_control, pre_enrolment
from tests.market.baselines.cases import WEDNESDAY, meters_of, window

ASKED = WEDNESDAY, window(WEDNESDAY)
JOINED = date(2024, 2, 5)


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
