"""Baselines for scheduled services, where every day is an event day.

After section 6.8.2 of "CrowdFlex: Model Specification".
"""

from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools, Dates, Floats, Ints
from features.panel import Panel
from market.baselines.days import SelectedDays, clock_steps, eligible_days, keep_latest
from market.baselines.meters import PERIOD_MINUTES, EventWindow, Meters
from market.baselines.method import Baseline, DayUse, DayUses

# One week's worth of each type of day.
MIN_DAYS = {True: 5, False: 2}
MIN_CONTROLS = 3


def pre_enrolment(meters: Meters, day: date, window: EventWindow, *, weeks: int) -> Baseline:
    """The mean of like days in the weeks before each unit enrolled."""
    return _reference(meters, _enrolled_on(meters, day), day, weeks)


def matched_control(
    meters: Meters, day: date, window: EventWindow, *, weeks: int, matches: int
) -> Baseline:
    """The pre-enrolment baseline, plus the change since then in the most similar control homes.

    Controls are matched on the squared distance between their mean days in the unit's own
    reference weeks. The change is known only once their readings for the day are in.
    """
    if meters.controls is None:
        raise ValueError("a matched baseline needs the readings of control homes")
    enrolled_on, controls = _enrolled_on(meters, day), Meters(meters.controls)
    own = _reference(meters, enrolled_on, day, weeks)
    now_kwh = controls.metered_kwh(day)
    change_kwh = np.full(own.kwh.shape, np.nan)
    has_reference = np.isfinite(own.kwh).all(axis=1)
    for joined in np.unique(enrolled_on[has_reference]):
        then_kwh = _reference(controls, np.full(len(controls), joined), day, weeks).kwh
        is_usable = np.isfinite(then_kwh + now_kwh).all(axis=1)
        if is_usable.sum() < MIN_CONTROLS:
            continue
        units = np.flatnonzero(has_reference & (enrolled_on == joined))
        is_match = _nearest(
            own.kwh[units],
            then_kwh[is_usable],
            pd.Index(controls.panel.unit_ids[is_usable]).get_indexer(meters.panel.unit_ids[units]),
            matches,
        )
        change_kwh[units] = is_match @ (now_kwh - then_kwh)[is_usable] / is_match.sum(1)[:, None]
    terms = {"before_enrolment": own.kwh, "change_in_controls": change_kwh}
    return Baseline(own.kwh + change_kwh, own.days, own.uses, terms)


def _enrolled_on(meters: Meters, day: date) -> Dates:
    if meters.enrolled_on is None:
        raise ValueError("this baseline needs the day on which each unit enrolled")
    return np.asarray(np.fmin(meters.enrolled_on, np.datetime64(day)))


def _reference(meters: Meters, enrolled_on: Dates, day: date, weeks: int) -> Baseline:
    days, uses = _reference_days(meters.panel, enrolled_on, day, weeks)
    mean_kwh = SelectedDays.of(meters, days, uses, PERIOD_MINUTES).mean_kwh()
    return Baseline(mean_kwh[:, clock_steps(meters.calendar, day, PERIOD_MINUTES)], days, uses)


def _reference_days(
    panel: Panel, enrolled_on: Dates, day: date, weeks: int
) -> tuple[list[date], DayUses]:
    days, uses = eligible_days(panel, day, panel.index(day))
    days_before = (enrolled_on[:, None] - np.array(days, "datetime64[D]")).astype(int)
    uses[days_before > 7 * weeks] = DayUse.NOT_NEEDED
    uses[days_before < 1] = DayUse.AFTER_ENROLMENT
    keep_latest(uses, 7 * weeks, MIN_DAYS[panel.calendar.is_working(day)])
    return days, uses


def _nearest(own_kwh: Floats, control_kwh: Floats, own_column: Ints, count: int) -> Bools:
    """Unit x control. A control that is itself given a baseline is never its own match."""
    distance = (control_kwh**2).sum(axis=1) - 2 * own_kwh @ control_kwh.T
    distance[own_column[:, None] == np.arange(len(control_kwh))] = np.inf
    is_match = np.zeros(distance.shape, bool)
    np.put_along_axis(is_match, distance.argsort(axis=1, kind="stable")[:, :count], True, axis=1)
    return np.asarray(is_match & np.isfinite(distance))
