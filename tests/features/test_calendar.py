from datetime import UTC, date, datetime

import pytest

from features.calendar import Calendar


@pytest.mark.parametrize(
    ("day", "periods"), [(date(2024, 3, 31), 46), (date(2024, 6, 1), 48), (date(2024, 10, 27), 50)]
)
def test_a_day_has_as_many_periods_as_half_hours(day, periods):
    assert Calendar().periods(day) == periods


def test_the_autumn_day_has_two_distinct_one_oclocks():
    starts = Calendar().period_starts(date(2024, 10, 27))
    assert starts[0] == datetime(2024, 10, 26, 23, tzinfo=UTC)
    assert list(Calendar().clock_slots(date(2024, 10, 27))[:7]) == [0, 1, 2, 3, 2, 3, 4]
    assert starts.is_unique


def test_holidays_follow_the_country():
    easter_monday, constitution_day = date(2024, 4, 1), date(2024, 5, 17)
    assert not Calendar(country="GB").is_working(easter_monday)
    assert Calendar().is_working(constitution_day)
    assert not Calendar("Europe/Oslo", "NO").is_working(constitution_day)
