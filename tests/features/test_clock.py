from datetime import date

import numpy as np

from features.calendar import Calendar
from features.clock import to_clock, to_periods

SPRING, AUTUMN = [date(2024, 3, 31)], [date(2024, 10, 27)]
COUNTING = np.arange(50.0)[None, None]


def test_the_skipped_hour_is_blank_on_the_clock():
    by_clock = to_clock(COUNTING, SPRING, Calendar())[0, 0]
    np.testing.assert_array_equal(by_clock[:5], [0, 1, np.nan, np.nan, 2])
    assert by_clock[47] == 45


def test_the_repeated_hour_is_the_mean_of_its_passes():
    assert to_clock(COUNTING, AUTUMN, Calendar())[0, 0, :5].tolist() == [0, 1, 3, 4, 6]


def test_a_short_day_has_46_periods():
    by_period = to_periods(COUNTING[..., :48], SPRING, Calendar())[0, 0]
    assert by_period[np.isfinite(by_period)].tolist() == [0, 1, *range(4, 48)]


def test_the_hour_that_repeats_is_the_time_zones_own():
    by_period = to_periods(COUNTING[..., :48], AUTUMN, Calendar("Europe/Oslo", "NO"))[0, 0]
    assert by_period.tolist() == [0, 1, 2, 3, 4, 5, *range(4, 48)]
