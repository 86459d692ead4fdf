"""The simple rules that "CrowdFlex: Model Specification" surveys."""

from datetime import date

from market.baselines.days import SelectedDays, clock_steps, eligible_days, keep_latest
from market.baselines.meters import EventWindow, Meters
from market.baselines.method import Baseline, DayUse, DayUses

FOUR_WEEKS_DAYS = 28


def persistence(meters: Meters, day: date, window: EventWindow, *, history_days: int) -> Baseline:
    """The latest whole day without an event, of either type."""
    days, uses = eligible_days(meters.panel, day, history_days, is_by_type=False)
    keep_latest(uses, 1, fewest=1)
    return _mean(meters, day, window, days, uses)


def four_week_average(meters: Meters, day: date, window: EventWindow) -> Baseline:
    """The mean of the same weekday in the last four weeks. A holiday takes the Sundays."""
    days, uses = eligible_days(meters.panel, day, FOUR_WEEKS_DAYS)
    is_holiday = day.weekday() < 5 and meters.calendar.is_holiday(day)
    weekday = 6 if is_holiday else day.weekday()
    uses[:, [earlier.weekday() != weekday for earlier in days]] = DayUse.OTHER_WEEKDAY
    return _mean(meters, day, window, days, uses)


def rolling(
    meters: Meters, day: date, window: EventWindow, *, count: int, history_days: int
) -> Baseline:
    """The mean of the latest `count` eligible days. With under half of them there is none."""
    days, uses = eligible_days(meters.panel, day, history_days)
    keep_latest(uses, count, fewest=(count + 1) // 2)
    return _mean(meters, day, window, days, uses)


def _mean(
    meters: Meters, day: date, window: EventWindow, days: list[date], uses: DayUses
) -> Baseline:
    mean_kwh = SelectedDays.of(meters, days, uses, window.step_minutes).mean_kwh()
    return Baseline(mean_kwh[:, clock_steps(meters.calendar, day, window.step_minutes)], days, uses)
