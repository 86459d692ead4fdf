"""Baselines for scheduled services, where every day is an event day.

After section 6.8.2 of "CrowdFlex: Model Specification".
"""

from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools, Dates, Floats, Ints
from market.baselines.days import eligible_days, keep_latest, mean_baseline
from market.baselines.meters import EventWindow, Meters
from market.baselines.method import Baseline, DayUse

MIN_WORKING_DAYS, MIN_DAYS_OFF = 5, 2  # one week's worth
MIN_CONTROLS = 3


def pre_enrolment(meters: Meters, day: date, window: EventWindow, weeks: int) -> Baseline:
    """Return the mean of like days in the `weeks` weeks before enrolment."""
    return _mean_before(meters, _enrolled_on(meters, day), day, weeks)


def matched_control(
    meters: Meters, day: date, window: EventWindow, weeks: int, matches: int
) -> Baseline:
    """Return the mean of like days in the `weeks` weeks before enrolment, plus the change since
    then in the most similar control homes.

    Controls are matched on the squared distance between their mean days in the unit's own
    reference weeks. The change is known only once their readings for the day are in.
    """
    if meters.controls is None:
        raise ValueError("a matched baseline needs the readings of control homes")
    enrolled_on, controls = _enrolled_on(meters, day), Meters(meters.controls)
    own = _mean_before(meters, enrolled_on, day, weeks)
    now_kwh = controls.metered_kwh(day)
    change_kwh = np.full(own.kwh.shape, np.nan)
    has_reference = np.isfinite(own.kwh).all(axis=1)
    for joined in np.unique(enrolled_on[has_reference]):
        then_kwh = _mean_before(controls, np.full(len(controls), joined), day, weeks).kwh
        is_usable = np.isfinite(then_kwh + now_kwh).all(axis=1)
        if is_usable.sum() < MIN_CONTROLS:
            continue
        units = np.flatnonzero(has_reference & (enrolled_on == joined))
        control_ids = pd.Index(controls.panel.unit_ids[is_usable])
        own_column = control_ids.get_indexer(pd.Index(meters.panel.unit_ids[units]))
        is_match = _nearest(own.kwh[units], then_kwh[is_usable], own_column, matches)
        change_kwh[units] = is_match @ (now_kwh - then_kwh)[is_usable] / is_match.sum(1)[:, None]
    terms = {"before_enrolment": own.kwh, "change_in_controls": change_kwh}
    return Baseline(own.kwh + change_kwh, own.days, own.uses, terms)


def _enrolled_on(meters: Meters, day: date) -> Dates:
    if meters.enrolled_on is None:
        raise ValueError("this baseline needs the day on which each unit enrolled")
    return np.asarray(np.fmin(meters.enrolled_on, np.datetime64(day)))


def _mean_before(meters: Meters, enrolled_on: Dates, day: date, weeks: int) -> Baseline:
    days, uses = eligible_days(meters.panel, day, meters.panel.index(day))
    days_before = (enrolled_on[:, None] - np.array(days, "datetime64[D]")).astype(int)
    uses[days_before > 7 * weeks] = DayUse.NOT_NEEDED
    uses[days_before < 1] = DayUse.AFTER_ENROLMENT
    min_days = MIN_WORKING_DAYS if meters.calendar.is_working(day) else MIN_DAYS_OFF
    keep_latest(uses, 7 * weeks, min_days)
    return mean_baseline(meters, day, days, uses)


def _nearest(own_kwh: Floats, control_kwh: Floats, own_column: Ints, count: int) -> Bools:
    """Return each unit's matches as unit x control. A control is never its own match."""
    distance = (control_kwh**2).sum(axis=1) - 2 * own_kwh @ control_kwh.T
    distance[own_column[:, None] == np.arange(len(control_kwh))] = np.inf
    is_match = np.zeros(distance.shape, bool)
    np.put_along_axis(is_match, distance.argsort(axis=1, kind="stable")[:, :count], True, axis=1)
    return np.asarray(is_match & np.isfinite(distance))
