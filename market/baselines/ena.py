"""The baselines of the ENA's "Flexibility Baselining Tool: Mathematical Specification"."""

from datetime import date
from typing import Literal

import numpy as np

from market.baselines.days import clock_steps, eligible_days, keep_latest, rank_days, select_days
from market.baselines.meters import EventWindow, Meters, step_starts
from market.baselines.method import Baseline, DayUse

RANK_DECIMALS = 5


def x_of_y(
    meters: Meters,
    day: date,
    window: EventWindow,
    x: int,
    y: int,
    non_working: tuple[int, int],
    ranking: Literal["mid", "peak", "closest"],
    lookback_days: int,
) -> Baseline:
    """Return the mean, for each time of day, of `x` of the latest `y` eligible days.

    A day off takes its x and y from `non_working`. `mid` and `peak` rank the days by their mean
    or their peak in the window, and drop both ends: one more low day than high if y - x is odd.
    Under an export constraint the ranking is by export. `closest` keeps the days whose energy
    outside the window is nearest to the day's own, and of two equally near the later.
    """
    calendar, step = meters.calendar, window.step_minutes
    x, y = (x, y) if calendar.is_working(day) else non_working
    days, uses = eligible_days(meters.panel, day, lookback_days)
    keep_latest(uses, y, min_count=y)
    shortlist = select_days(meters, days, uses, step)
    clock = clock_steps(calendar, day, step)
    is_inside = window.covers(step_starts(calendar, day, day, step))

    if ranking == "closest":
        own_kwh = meters.metered_kwh(day, step)[:, ~is_inside].sum(axis=1, dtype=float)
        outside_kwh = shortlist.kwh[:, :, clock[~is_inside]].sum(axis=2, dtype=float)
        rank = rank_days(-np.abs(outside_kwh - own_kwh[:, None]), RANK_DECIMALS)
        verdicts = np.where(rank < y - x, DayUse.DISSIMILAR, DayUse.USED)
        verdicts[np.isnan(own_kwh)] = DayUse.NOT_NEEDED
    else:
        kwh = window.sign * shortlist.kwh[:, :, clock[is_inside]].astype(float)
        rank = rank_days(kwh.max(axis=2) if ranking == "peak" else kwh.sum(axis=2), RANK_DECIMALS)
        lows = (y - x + 1) // 2
        # The explanation speaks of demand, whichever way the ranking ran.
        low, high = (DayUse.RANKED_LOW, DayUse.RANKED_HIGH)[:: window.sign]
        verdicts = np.select([rank < lows, rank >= lows + x], [low, high], DayUse.USED)

    unit, place = np.nonzero(shortlist.columns >= 0)
    uses[unit, shortlist.columns[unit, place]] = verdicts[unit, place]
    return Baseline(shortlist.mean_kwh(verdicts == DayUse.USED)[:, clock], days, uses)


def zero(meters: Meters, day: date, window: EventWindow) -> Baseline:
    """Return zero in every half hour."""
    return Baseline(np.zeros((len(meters), meters.calendar.periods(day))))


def nominated(meters: Meters, day: date, window: EventWindow) -> Baseline:
    """Return what was nominated."""
    if meters.read_nominations is None:
        raise ValueError("a nominated baseline needs the nominations")
    return Baseline(meters.read_nominations(day, window.step_minutes))
