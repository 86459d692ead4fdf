import numpy as np
import pandas as pd
import pytest

from market.products.strikes import StrikeRecord, count_strikes, deregistration_warning
from storage.products import load_product

FIRST = pd.Timestamp("2025-01-01T17:00Z")


def counted(rules, pattern, days_apart=1):
    """`x` is just under the factor that is a strike, and `.` is exactly on it."""
    ts = pd.Series(pd.date_range(FIRST, periods=len(pattern), freq=f"{days_apart}D"))
    factor = np.array([0.499 if each == "x" else 0.5 for each in pattern])
    return count_strikes(ts, factor, rules).assign(ts=ts, earned_kwh=10 * factor)


@pytest.fixture
def rules(tmp_path):
    return load_product(tmp_path, "dfs").strikes


def test_a_good_half_hour_ends_a_run_and_old_strikes_lapse(rules):
    rows = counted(rules, "xx.xx", days_apart=30)  # the fourth is three months after the first
    assert rows["strikes_in_a_row"].tolist() == [1, 2, 0, 1, 2]
    assert rows["strikes_in_period"].tolist() == [1, 2, 2, 2, 2]
    now = FIRST + pd.Timedelta(days=125)
    assert StrikeRecord.at(now, rows, rules) == (2, 2, 0, pytest.approx(14.98))


@pytest.mark.parametrize(
    ("pattern", "days_on", "warning"),
    [
        ("..xx", 10, None),
        ("xxx.", 10, None),
        (".xxx", 200, "nears deregistration for its strikes: 3 in a row, 0 in 3 months"),
        ("xx." * 4, 20, "nears deregistration for its strikes: 0 in a row, 8 in 3 months"),
        ("xx." * 5, 20, "may be deregistered for its strikes: it has reached 2 in a row and 10 in"),
        ("xxxxx.", 20, "may be deregistered for its strikes: it has reached 5 in a row"),
        ("xxxxx.", 200, None),
    ],
)
def test_a_unit_is_warned_near_either_limit(rules, pattern, days_on, warning):
    now = FIRST + pd.Timedelta(days=days_on)
    found = deregistration_warning(counted(rules, pattern), rules, now)
    assert found.startswith(warning) if warning else found is None
