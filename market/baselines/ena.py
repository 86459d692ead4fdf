"""The baselines of the ENA's "Flexibility Baselining Tool: Mathematical Specification"."""

from datetime import date
from typing import Literal

import numpy as np

from features.arrays import Floats
from market.baselines.days import SelectedDays, clock_steps, eligible_days, keep_latest
from market.baselines.meters import EventWindow, Meters, step_starts
from market.baselines.method import Baseline, DayUse

Ranking = Literal["mid", "peak", "closest"]

# Rounded to this, so that float32's last digit does not decide between equal days.
RANK_DECIMALS = 5


def x_in_y(
    meters: Meters,
    day: date,
    window: EventWindow,
    *,
    working: tuple[int, int] = (8, 10),
    non_working: tuple[int, int] = (2, 4),
    ranking: Ranking = "mid",
    history_days: int = 365,
) -> Baseline:
    """The mean, for each time of day, of x of the latest y eligible days.

    `mid` and `peak` rank the days by their mean or their peak in the window, and drop both ends:
    one more low day than high if y - x is odd, and of two equal days the earlier is the lower.
    Under an export constraint the ranking is by export. `closest` keeps the days whose energy
    outside the window is nearest to the day's own, and of two equally near the later.
    """
    calendar, step = meters.calendar, window.step_minutes
    x, y = working if calendar.is_working(day) else non_working
    days, uses = eligible_days(meters.panel, day, history_days)
    keep_latest(uses, y, fewest=y)
    shortlist = SelectedDays.of(meters, days, uses, step)
    clock = clock_steps(calendar, day, step)
    is_inside = window.covers(step_starts(calendar, day, day, step))

    if ranking == "closest":
        own_kwh = meters.metered_kwh(day, step)[:, ~is_inside].sum(axis=1, dtype=float)
        outside_kwh = shortlist.kwh[:, :, clock[~is_inside]].sum(axis=2, dtype=float)
        rank = _rank(-np.abs(outside_kwh - own_kwh[:, None]))
        verdicts = np.where(rank < y - x, DayUse.MIN_ALIKE, DayUse.USED)
        verdicts[np.isnan(own_kwh)] = DayUse.NOT_NEEDED
    else:
        inside_kwh = window.sign * shortlist.kwh[:, :, clock[is_inside]].astype(float)
        rank = _rank(inside_kwh.max(axis=2) if ranking == "peak" else inside_kwh.sum(axis=2))
        lows = (y - x + 1) // 2
        # The explanation speaks of demand, whichever way the ranking ran.
        low, high = (DayUse.RANKED_LOW, DayUse.RANKED_HIGH)[:: window.sign]
        verdicts = np.select([rank < lows, rank >= lows + x], [low, high], DayUse.USED)

    unit, place = np.nonzero(shortlist.columns >= 0)
    uses[unit, shortlist.columns[unit, place]] = verdicts[unit, place]
    return Baseline(shortlist.mean_kwh(verdicts == DayUse.USED)[:, clock], days, uses)


def zero(meters: Meters, day: date, window: EventWindow) -> Baseline:
    return Baseline(np.zeros((len(meters), meters.calendar.periods(day))))


def nominated(meters: Meters, day: date, window: EventWindow) -> Baseline:
    if meters.read_nominations is None:
        raise ValueError("a nominated baseline needs the nominations")
    return Baseline(meters.read_nominations(day, window.step_minutes))


def _rank(values: Floats) -> Floats:
    order = values.round(RANK_DECIMALS).argsort(axis=1, kind="stable")
    return np.asarray(order.argsort(axis=1))
