from datetime import date

import numpy as np
import pytest

from features.calendar import DAY
from market.baselines.averages import four_week_average, persistence, rolling
from tests.market.baselines.cases import WEDNESDAY, like_days, meters_of, window

ASKED = WEDNESDAY, window(WEDNESDAY)


def test_persistence_is_the_latest_day_without_an_event_of_either_type():
    home = {WEDNESDAY - back * DAY: back for back in range(1, 6)}
    meters = meters_of(home, event_days=[WEDNESDAY - DAY, WEDNESDAY - 2 * DAY])
    assert persistence(meters, *ASKED, lookback_days=30).kwh[0, 0] == 3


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
    found = rolling(meters_of(*homes), *ASKED, n=4, lookback_days=30)
    np.testing.assert_equal(found.kwh[:, 0], [3, 1.5, np.nan])
