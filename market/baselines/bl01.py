"""BL01, the baseline of Elexon's Baselining Methodology Document (P376), unadjusted."""

from collections.abc import Container
from dataclasses import dataclass
from datetime import date

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, DAY, MAX_PERIODS, Calendar, days_between
from features.panel import Panel
from market.baselines.days import eligible_days, keep_latest, rank_days
from market.baselines.meters import EventWindow, Meters
from market.baselines.method import Baseline, DayUse, DayUses

WINDOW_DAYS = 60
WORKING_DAYS, MIN_WORKING_DAYS = 10, 5
NON_WORKING_DAYS = 4


@dataclass(frozen=True)
class Bl01:
    """One day's BL01 baseline for each unit, with the days behind it."""

    kwh: Floats  # unit x MAX_PERIODS, NaN for a unit with too few days
    has_enough_days: Bools  # unit
    days: list[date]
    is_shortlisted: Bools  # unit x day: the latest eligible days, 10 or 4 at most
    uses: DayUses


def bl01(panel: Panel, day: date, lag_days: int = 1) -> Bl01:
    """Return the mean, for each period, of recent days like `day`.

    An eligible day lies `lag_days` to 60 days back, is of the same type (working or not), has
    every period metered, and is neither an event day nor a clock-change day. A working day
    takes the latest 10, and needs 5. Any other takes the middle two, by their totals, of the
    latest 4.
    """
    if lag_days < 1:
        raise ValueError(f"lag_days is {lag_days}, but a baseline needs earlier days")
    history = panel.between(day - WINDOW_DAYS * DAY, day - lag_days * DAY)
    # The whole panel keeps what it finds out about its days, for the next day that is asked for.
    days, uses = history.days, eligible_days(panel, day, WINDOW_DAYS)[1][:, : len(history.days)]
    uses[(uses == DayUse.USED) & (history.periods != CLOCK_SLOTS)] = DayUse.CLOCK_CHANGE
    if is_working := panel.calendar.is_working(day):
        keep_latest(uses, WORKING_DAYS, MIN_WORKING_DAYS)
    else:
        keep_latest(uses, NON_WORKING_DAYS, NON_WORKING_DAYS)
    is_kept = uses == DayUse.USED
    is_shortlisted = is_kept | (uses == DayUse.TOO_FEW_DAYS)
    if not is_working:
        total_kwh = np.full(uses.shape, np.inf)
        total_kwh[is_kept] = history.kwh[is_kept, :CLOCK_SLOTS].sum(axis=1, dtype=np.float64)
        rank = rank_days(total_kwh, decimals=4)
        uses[is_kept & (rank == 0)] = DayUse.RANKED_LOW
        uses[is_kept & (rank == NON_WORKING_DAYS - 1)] = DayUse.RANKED_HIGH
    kwh = mean_of_days(history, uses == DayUse.USED, day)
    return Bl01(kwh, np.asarray(is_kept.any(axis=1)), days, is_shortlisted, uses)


def bl01_baseline(meters: Meters, day: date, window: EventWindow) -> Baseline:
    """Return the mean of the latest 10 working days; on a day off, of the middle 2 of 4.

    A unit with too few days has the day's own readings as its baseline, and so delivers nothing.
    """
    result = bl01(meters.panel, day)
    kwh, is_defaulted = result.kwh[:, : meters.calendar.periods(day)], ~result.has_enough_days
    kwh[is_defaulted] = meters.metered_kwh(day)[is_defaulted]
    return Baseline(kwh, result.days, result.uses, is_defaulted=is_defaulted)


def unread_share(
    calendar: Calendar, day: date, last_known: date, event_days: Container[date]
) -> float:
    """Return the share of the days behind a baseline that will come after `last_known`.

    They will push out the oldest, so the baseline will move about that far towards usual demand.
    """
    is_working = calendar.is_working(day)
    unread = sum(
        calendar.is_working(each) == is_working and each not in event_days
        for each in days_between(last_known + DAY, day - DAY)
    )
    return min(unread / (WORKING_DAYS if is_working else NON_WORKING_DAYS), 1)


def mean_of_days(panel: Panel, is_used: Bools, day: date) -> Floats:
    """Return the mean of some ordinary days on the periods of `day`, as unit x MAX_PERIODS."""
    counts = is_used.sum(axis=1, keepdims=True)
    used_first = np.argsort(~is_used, axis=1, kind="stable")[:, : counts.max(initial=0)]
    kwh = panel.kwh[np.arange(len(counts))[:, None], used_first, :CLOCK_SLOTS]
    kwh[np.arange(kwh.shape[1]) >= counts] = 0
    with np.errstate(invalid="ignore"):
        mean_kwh = kwh.sum(axis=1, dtype=np.float64) / counts
    sources = _source_periods(panel.calendar, day)
    baseline_kwh = np.full((len(kwh), MAX_PERIODS), np.nan, np.float32)
    baseline_kwh[:, : len(sources)] = mean_kwh[:, sources]
    return baseline_kwh


def _source_periods(calendar: Calendar, day: date) -> Ints:
    """Return the period of an ordinary day that each period of `day` takes.

    This is the wall clock, but for one rule: the first pass of a repeated hour takes the hour
    before it, so that in Britain periods 3 and 4 of the long day take 1 and 2.
    """
    slots = calendar.clock_slots(day)
    extra = len(slots) - CLOCK_SLOTS
    if extra <= 0:
        return slots
    is_first_pass = np.append(slots[:-extra] == slots[extra:], np.zeros(extra, bool))
    return np.where(is_first_pass & (slots >= extra), slots - extra, slots)
