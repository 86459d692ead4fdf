"""The simple rules that "CrowdFlex: Model Specification" surveys."""

from calendar import SATURDAY, SUNDAY
from datetime import date

from market.baselines.days import eligible_days, keep_latest, mean_baseline
from market.baselines.meters import EventWindow, Meters
from market.baselines.method import Baseline, DayUse

FOUR_WEEKS_DAYS = 28


def persistence(meters: Meters, day: date, window: EventWindow, lookback_days: int) -> Baseline:
    """Return the latest whole day without an event."""
    days, uses = eligible_days(meters.panel, day, lookback_days, same_type=False)
    keep_latest(uses, 1, min_count=1)
    return mean_baseline(meters, day, days, uses, window.step_minutes)


def four_week_average(meters: Meters, day: date, window: EventWindow) -> Baseline:
    """Return the mean of the same weekday in the last four weeks.

    A holiday takes the Sundays.
    """
    days, uses = eligible_days(meters.panel, day, FOUR_WEEKS_DAYS)
    is_holiday = day.weekday() < SATURDAY and meters.calendar.is_holiday(day)
    weekday = SUNDAY if is_holiday else day.weekday()
    uses[:, [earlier.weekday() != weekday for earlier in days]] = DayUse.OTHER_WEEKDAY
    return mean_baseline(meters, day, days, uses, window.step_minutes)


def rolling(meters: Meters, day: date, window: EventWindow, n: int, lookback_days: int) -> Baseline:
    """Return the mean of the latest `n` eligible days.

    A unit with under half as many eligible days has no baseline.
    """
    days, uses = eligible_days(meters.panel, day, lookback_days)
    keep_latest(uses, n, min_count=(n + 1) // 2)
    return mean_baseline(meters, day, days, uses, window.step_minutes)
