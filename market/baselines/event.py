"""An event's baseline: each of its local days' own, moved by one adjustment."""

from dataclasses import dataclass
from datetime import date, timedelta

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import DAY, HALF_HOUR
from market.baselines.meters import MINUTE, PERIOD_MINUTES, EventWindow, Meters, spread, step_starts
from market.baselines.method import Adjustment, Baseline, BaselineMethod

ENA_WINDOW = timedelta(hours=2)
# Periods s-8 to s-3, where s is the first event period.
BL01_FARTHEST, BL01_NEAREST = 8, 3


@dataclass(frozen=True)
class EventBaseline:
    """The whole of every local day that the window touches, at the window's step."""

    window: EventWindow
    starts: pd.DatetimeIndex
    kwh: Floats  # unit x step, adjusted
    metered_kwh: Floats  # unit x step
    is_defaulted: Bools  # unit x step: the readings stand in for a baseline
    adjustment_kwh: Floats  # unit: what was added to each step
    lacks_adjustment: Bools  # unit: readings for the adjustment were missing
    by_day: dict[date, Baseline]


def event_baseline(method: BaselineMethod, meters: Meters, window: EventWindow) -> EventBaseline:
    days, step = window.days(meters.calendar), window.step_minutes
    meters = meters.on_days(meters, days[0], days[-1]) if meters.on_days else meters
    by_day = {day: method.estimate(meters, day, window) for day in days}
    kwh, metered_kwh, is_defaulted = _along(meters, by_day, step)
    starts = step_starts(meters.calendar, days[0], days[-1], step)

    adjustment_kwh: Floats = np.zeros(len(meters))
    lacks_adjustment: Bools = np.zeros(len(meters), bool)
    if method.adjustment == Adjustment.ENA:
        adjustment_kwh, lacks_adjustment = _same_day(meters, window, starts, metered_kwh - kwh)
    elif method.adjustment == Adjustment.BL01 and window.is_event:
        adjustment_kwh, lacks_adjustment = _in_day(method, meters, window, by_day[days[0]])
    kwh = np.where(is_defaulted, metered_kwh, kwh + adjustment_kwh[:, None])
    return EventBaseline(
        window, starts, kwh, metered_kwh, is_defaulted, adjustment_kwh, lacks_adjustment, by_day
    )


def _along(meters: Meters, by_day: dict[date, Baseline], step: int) -> tuple[Floats, Floats, Bools]:
    """Consecutive days end to end: baselines, readings, and where the one is the other."""
    kwh, metered_kwh, is_defaulted = [], [], []
    for day, baseline in by_day.items():
        metered = meters.metered_kwh(day, step)
        finite_kwh = np.where(np.isfinite(baseline.kwh), baseline.kwh, np.nan)
        kwh.append(spread(finite_kwh, metered.shape[1] // baseline.kwh.shape[1]))
        metered_kwh.append(metered)
        flags = False if baseline.is_defaulted is None else baseline.is_defaulted[:, None]
        is_defaulted.append(np.broadcast_to(flags, metered.shape))
    return np.hstack(kwh, dtype=float), np.hstack(metered_kwh, dtype=float), np.hstack(is_defaulted)


def _same_day(
    meters: Meters, window: EventWindow, starts: pd.DatetimeIndex, excess_kwh: Floats
) -> tuple[Floats, Bools]:
    """The ENA's: the mean excess over the readings of the two hours before, on the same day."""
    is_before = (starts >= window.start - ENA_WINDOW) & (starts < window.start)
    is_wanted = ~_in_events(meters, starts[is_before], window.step_minutes * MINUTE)
    excess_kwh = excess_kwh[:, is_before]
    is_read = is_wanted & np.isfinite(excess_kwh)
    return _mean(excess_kwh, is_read), np.asarray((is_wanted & ~is_read).any(axis=1))


def _in_day(
    method: BaselineMethod, meters: Meters, window: EventWindow, first: Baseline
) -> tuple[Floats, Bools]:
    """BL01's: the mean excess over periods s-8 to s-3, or zero if one of them is missing."""
    calendar = meters.calendar
    day = calendar.day_of(window.start)
    midnight = calendar.at(day)
    first_period = np.full(len(meters), (window.start - midnight) // HALF_HOUR)
    for start, _, is_touched in meters.events:
        if midnight <= start < window.start:
            period = (start - midnight) // HALF_HOUR
            first_period[is_touched] = np.minimum(first_period[is_touched], period)

    by_day = {day: first}
    if (first_period < BL01_FARTHEST).any():
        by_day = {day - DAY: method.estimate(meters, day - DAY, window), day: first}
    kwh, metered_kwh, is_defaulted = _along(meters, by_day, PERIOD_MINUTES)
    starts = step_starts(calendar, min(by_day), day, PERIOD_MINUTES)
    periods_before = first_period[:, None] - np.asarray((starts - midnight) // HALF_HOUR)
    is_wanted = (
        (periods_before <= BL01_FARTHEST)
        & (periods_before >= BL01_NEAREST)
        & ~_in_events(meters, starts, HALF_HOUR)
        & ~is_defaulted
    )
    is_lacking = (is_wanted & np.isnan(metered_kwh)).any(axis=1)
    by_period = _mean(metered_kwh - kwh, is_wanted & ~is_lacking[:, None])
    return by_period * window.step_minutes / PERIOD_MINUTES, np.asarray(is_lacking)


def _in_events(meters: Meters, starts: pd.DatetimeIndex, step: timedelta) -> Bools:
    """Unit x step: an event that touched the unit ran for some of the step."""
    is_in = np.zeros((len(meters), len(starts)), bool)
    for start, end, is_touched in meters.events if len(starts) else []:
        if end > starts[0] and start < starts[-1] + step:
            is_in |= is_touched[:, None] & (starts + step > start) & (starts < end)
    return is_in


def _mean(kwh: Floats, is_counted: Bools) -> Floats:
    return np.asarray(np.where(is_counted, kwh, 0).sum(axis=1) / is_counted.sum(axis=1).clip(1))
