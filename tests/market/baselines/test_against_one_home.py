"""The array code against the rules written out for one home at a time."""

from datetime import date
from functools import partial
from statistics import fmean

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from features.calendar import DAY, days_between
from market.baselines.bl01 import bl01_baseline
from market.baselines.method import Adjustment
from tests.market.baselines.cases import LONDON, ena_rule, for_event, meters_of, window

DAYS = st.dates(date(2024, 1, 20), date(2024, 3, 29))  # the history crosses Christmas
UNKNOWN = [np.nan] * 48


@st.composite
def portfolios(draw):
    """Coarse values, so that days often tie; some exports, gaps and events."""
    day, rng = draw(DAYS), np.random.default_rng(draw(st.integers(0, 10**6)))
    days = days_between(day - draw(st.sampled_from([12, 25, 70])) * DAY, day)
    kwh = rng.integers(-1, 4, (5, len(days), 48)) / 4
    kwh[rng.random(kwh.shape) < 0.003] = np.nan
    homes = [dict(zip(days, home.tolist(), strict=True)) for home in kwh]
    meters = meters_of(*homes)
    meters.panel.is_event_day[:] = rng.random(kwh.shape[:2]) < rng.uniform(0, 0.6, (5, 1))
    events = [
        {d for d, is_event in zip(days, row, strict=True) if is_event}
        for row in meters.panel.is_event_day
    ]
    return day, meters, list(zip(homes, events, strict=True))


def eligible(home, events, day):
    return [
        earlier
        for earlier in home
        if earlier < day
        and earlier not in events
        and LONDON.is_working(earlier) == LONDON.is_working(day)
        and not np.isnan(home[earlier]).any()
    ]


def mean_day(home, days):
    return [fmean(home[day][period] for day in days) for period in range(48)]


def plain_bl01(home, events, day, first):
    days = [earlier for earlier in eligible(home, events, day) if (day - earlier).days <= 60]
    if len(days) < (5 if LONDON.is_working(day) else 4):
        return home[day]
    middle = sorted(days[-4:], key=lambda earlier: sum(home[earlier]))[1:3]
    kwh = mean_day(home, days[-10:] if LONDON.is_working(day) else middle)
    shift = fmean(home[day][period] - kwh[period] for period in range(first - 8, first - 2))
    return [value + (0 if np.isnan(shift) else shift) for value in kwh]


def plain_x_of_y(home, events, day, first, x, y, ranking, sign):
    days, inside = eligible(home, events, day)[-y:], range(first, first + 4)

    def outside_kwh(of):
        return sum(kwh for period, kwh in enumerate(home[of]) if period not in inside)

    if len(days) < y or (ranking == "closest" and np.isnan(outside_kwh(day))):
        return UNKNOWN
    if ranking == "closest":
        newest_first = days[::-1]
        kept = sorted(newest_first, key=lambda d: abs(outside_kwh(d) - outside_kwh(day)))[:x]
    else:
        measure = max if ranking == "peak" else fmean
        ranked = sorted(days, key=lambda d: measure(sign * home[d][period] for period in inside))
        kept = ranked[: y - (y - x) // 2][-x:]
    kwh = mean_day(home, kept)
    excess = [home[day][period] - kwh[period] for period in range(max(first - 4, 0), first)]
    excess = [value for value in excess if not np.isnan(value)] or [0]
    return [value + fmean(excess) for value in kwh]


def clock(period):
    return f"{period // 2:02d}:{period % 2 * 30:02d}"


@given(portfolios(), st.integers(8, 44))
def test_adjusted_bl01_agrees(portfolio, first):
    day, meters, homes = portfolio
    found = for_event(bl01_baseline, meters, window(day, clock(first), 2), Adjustment.BL01)
    expected = [plain_bl01(*home, day, first) for home in homes]
    np.testing.assert_allclose(found.kwh, expected, atol=1e-6)


@given(portfolios(), st.integers(0, 44), st.integers(1, 8), st.integers(0, 5))
def test_adjusted_x_of_y_agrees(portfolio, first, x, spare):
    day, meters, homes = portfolio
    for ranking in ("mid", "peak", "closest"):
        for direction, sign in (("turn_down", 1), ("turn_up", -1)):
            sizes = x, x + spare
            estimate = partial(ena_rule, working=sizes, non_working=sizes, ranking=ranking)
            asked = window(day, clock(first), 2, direction)
            expected = [plain_x_of_y(*home, day, first, *sizes, ranking, sign) for home in homes]
            found = for_event(estimate, meters, asked, Adjustment.ENA)
            np.testing.assert_allclose(found.kwh, expected, atol=1e-6)
