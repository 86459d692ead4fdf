"""BL01, the baseline of Elexon's Baselining Methodology Document (P376), unadjusted."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, DAY, MAX_PERIODS, Calendar
from features.panel import Panel
from market.baselines.days import eligible_days
from market.baselines.meters import EventWindow, Meters
from market.baselines.method import Baseline, DayUse

WINDOW_DAYS = 60
WORKING_DAYS = 10
MIN_WORKING_DAYS = 5
NON_WORKING_DAYS = 4


@dataclass(frozen=True)
class Bl01:
    """One day's baseline for each unit, with the days behind it."""

    kwh: Floats  # unit x 50, in period order
    has_enough_days: Bools  # unit
    days: list[date]  # the window, as far as the panel has it
    is_shortlisted: Bools  # unit x day: the latest eligible days, 10 or 4 at most
    is_used: Bools  # unit x day: the days whose mean is the baseline


def bl01(panel: Panel, day: date, lag_days: int = 1) -> Bl01:
    """The mean, for each period, of recent days like `day`.

    An eligible day lies `lag_days` to 60 days back, is of the same type (working or not), has
    every period metered, and is neither an event day nor a clock-change day. A working day
    takes the latest 10, and needs 5. Any other takes the middle two, by their totals, of the
    latest 4. A unit with too few has the day's own readings as its baseline, and so delivers
    nothing.
    """
    if lag_days < 1:
        raise ValueError(
            f"lag_days is {lag_days}, but a baseline needs earlier days: use 1 or more"
        )
    window = panel.between(day - WINDOW_DAYS * DAY, day - lag_days * DAY)
    is_working = panel.calendar.is_working(day)
    is_eligible = (
        window.is_metered_day
        & ~window.is_event_day
        & (window.is_working == is_working)
        & (window.periods == CLOCK_SLOTS)
    )
    kwh = window.kwh[:, :, :CLOCK_SLOTS]
    if is_working:
        is_shortlisted = _latest(is_eligible, WORKING_DAYS)
        has_enough_days = is_shortlisted.sum(axis=1) >= MIN_WORKING_DAYS
        is_used = is_shortlisted & has_enough_days[:, None]
    else:
        is_shortlisted = _latest(is_eligible, NON_WORKING_DAYS)
        has_enough_days = is_shortlisted.sum(axis=1) == NON_WORKING_DAYS
        is_used = _middle_two(kwh, is_shortlisted) & has_enough_days[:, None]
    baseline_kwh = mean_of_days(window, is_used, day)
    if 0 <= panel.index(day) < len(panel.days):
        baseline_kwh[~has_enough_days] = panel.kwh[~has_enough_days, panel.index(day)]
    return Bl01(baseline_kwh, has_enough_days, window.days, is_shortlisted, is_used)


def explained_bl01(meters: Meters, day: date, window: EventWindow) -> Baseline:
    """BL01 as a settlement method, with the reason for each day that it leaves out."""
    panel, book = meters.panel, bl01(meters.panel, day)
    is_defaulted = ~book.has_enough_days
    kwh = book.kwh[:, : panel.calendar.periods(day)]
    kwh[is_defaulted] = meters.metered_kwh(day)[is_defaulted]

    days, uses = eligible_days(panel, day, WINDOW_DAYS)
    is_clock_change = np.array([panel.calendar.periods(d) != CLOCK_SLOTS for d in days], bool)
    uses[(uses == DayUse.USED) & is_clock_change] = DayUse.CLOCK_CHANGE
    uses[(uses == DayUse.USED) & ~book.is_shortlisted] = DayUse.NOT_NEEDED
    uses[book.is_shortlisted & is_defaulted[:, None]] = DayUse.TOO_FEW_DAYS
    # What is still unexplained are the two ends of a non-working day's ranking.
    unit, column = np.nonzero((uses == DayUse.USED) & ~book.is_used)
    if len(unit):
        totals = _totals(panel.kwh[unit, panel.index(days[0]) + column, :CLOCK_SLOTS])
        is_low = totals.reshape(-1, 2).argsort(axis=1, kind="stable").ravel() == 0
        uses[unit, column] = np.where(is_low, DayUse.RANKED_LOW, DayUse.RANKED_HIGH)
    return Baseline(kwh, days, uses, is_defaulted=is_defaulted)


def mean_of_days(panel: Panel, is_used: Bools, day: date) -> Floats:
    """Unit x 50: the mean of some whole 48-period days, laid on the periods of `day`."""
    is_any = is_used.any(axis=0)
    kwh = np.where(is_used[:, is_any, None], panel.kwh[:, is_any, :CLOCK_SLOTS], 0)
    with np.errstate(invalid="ignore"):
        mean_kwh = kwh.sum(axis=1, dtype=np.float64) / is_used.sum(axis=1, keepdims=True)
    sources = _source_periods(panel.calendar, day)
    baseline_kwh = np.full((len(kwh), MAX_PERIODS), np.nan, np.float32)
    baseline_kwh[:, : len(sources)] = mean_kwh[:, sources]
    return baseline_kwh


def _latest(is_eligible: Bools, count: int) -> Bools:
    place_from_end = is_eligible[:, ::-1].cumsum(axis=1)[:, ::-1]
    return is_eligible & (place_from_end <= count)


def _middle_two(kwh: Floats, is_shortlisted: Bools) -> Bools:
    """Of two days with equal totals, the earlier ranks lower."""
    total_kwh = np.full(is_shortlisted.shape, np.inf)
    total_kwh[is_shortlisted] = _totals(kwh[is_shortlisted])
    rank = total_kwh.argsort(axis=1, kind="stable").argsort(axis=1)
    return np.asarray((rank == 1) | (rank == 2))


def _totals(kwh: Floats) -> Floats:
    # Rounded, so that float32's last digit does not decide between equal totals.
    return np.asarray(kwh.sum(axis=1, dtype=np.float64).round(4))


def _source_periods(calendar: Calendar, day: date) -> Ints:
    """The period of an ordinary day that each of `day`'s takes.

    This is the wall clock, but for one rule: the first pass of a repeated hour takes the hour
    before it, so that in Britain periods 3 and 4 of the long day take 1 and 2.
    """
    slots = calendar.clock_slots(day)
    extra = len(slots) - CLOCK_SLOTS
    if extra <= 0:
        return slots
    is_first_pass = np.append(slots[:-extra] == slots[extra:], np.zeros(extra, bool))
    return np.where(is_first_pass & (slots >= extra), slots - extra, slots)
