"""Which earlier days a baseline may use, and their readings by the wall clock."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, PERIOD_MINUTES, Calendar
from features.panel import Panel
from market.baselines.meters import Meters
from market.baselines.method import Baseline, DayUse, DayUses


def eligible_days(
    panel: Panel, day: date, lookback_days: int, *, same_type: bool = True
) -> tuple[list[date], DayUses]:
    """Return the days before `day`, oldest first, and a `DayUse` for each unit and day.

    A day is eligible, and so USED, if it is wholly metered and the unit was in no event. With
    `same_type` it must also be a working day if `day` is one, and a day off if not.
    """
    span = slice(max(panel.index(day) - lookback_days, 0), max(panel.index(day), 0))
    uses = np.zeros(panel.is_event_day[:, span].shape, np.uint8)
    uses[~panel.is_metered_day[:, span]] = DayUse.MISSING_READINGS
    uses[panel.is_event_day[:, span]] = DayUse.EVENT_DAY
    if same_type:
        uses[:, panel.is_working[span] != panel.calendar.is_working(day)] = DayUse.OTHER_DAY_TYPE
    return panel.days[span], uses


def keep_latest(uses: DayUses, count: int, min_count: int) -> None:
    """Leave each unit its latest `count` eligible days, or none if it has under `min_count`."""
    is_eligible = uses == DayUse.USED
    place_from_end = is_eligible[:, ::-1].cumsum(axis=1, dtype=np.int16)[:, ::-1]
    uses[is_eligible & (place_from_end > count)] = DayUse.NOT_NEEDED
    uses[is_eligible & (place_from_end[:, :1] < min_count)] = DayUse.TOO_FEW_DAYS


def mean_baseline(
    meters: Meters, day: date, days: list[date], uses: DayUses, step_minutes: int = PERIOD_MINUTES
) -> Baseline:
    """Return the baseline for `day` that is the mean of each unit's USED days, by wall clock."""
    mean_kwh = select_days(meters, days, uses, step_minutes).mean_kwh()
    return Baseline(mean_kwh[:, clock_steps(meters.calendar, day, step_minutes)], days, uses)


@dataclass(frozen=True)
class SelectedDays:
    """Each unit's USED days, oldest first. A unit with fewer days than others has empty places."""

    columns: Ints  # unit x place: the day's position in `days`, or -1
    kwh: Floats  # unit x place x wall-clock step
    is_read: Bools  # the same shape: False in an empty place, and in an hour the clocks skipped

    def mean_kwh(self, is_kept: Bools | None = None) -> Floats:
        """Return the mean of the kept places, as unit x wall-clock step.

        The substitute for a skipped hour counts only if no day has that hour.
        """
        is_day = self.columns >= 0 if is_kept is None else is_kept & (self.columns >= 0)
        counts = self.is_read & is_day[:, :, None]
        counts |= is_day[:, :, None] & ~counts.any(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            return np.asarray((self.kwh * counts).sum(axis=1, dtype=float) / counts.sum(axis=1))


def select_days(meters: Meters, days: list[date], uses: DayUses, step_minutes: int) -> SelectedDays:
    """Return the readings of each unit's USED days."""
    is_used = uses == DayUse.USED
    places = is_used.cumsum(axis=1, dtype=np.int16) - 1
    steps = CLOCK_SLOTS * PERIOD_MINUTES // step_minutes
    columns = np.full((len(uses), places.max(initial=0) + 1), -1)
    kwh = np.zeros((*columns.shape, steps), np.float32)
    is_read = np.zeros(kwh.shape, bool)
    for column in np.flatnonzero(is_used.any(axis=0)):
        units = np.flatnonzero(is_used[:, column])
        cells = units, places[units, column]
        columns[cells] = column
        day_kwh = meters.metered_kwh(days[column], step_minutes)[units]
        clock = clock_steps(meters.calendar, days[column], step_minutes)
        kwh[cells], is_read[cells] = _by_wall_clock(day_kwh, clock, steps)
    return SelectedDays(columns, kwh, is_read)


def clock_steps(calendar: Calendar, day: date, step_minutes: int) -> Ints:
    """Return the wall-clock step of each of the day's steps."""
    parts = PERIOD_MINUTES // step_minutes
    return np.asarray(calendar.clock_slots(day)[:, None] * parts + np.arange(parts)).ravel()


def rank_days(kwh: Floats, decimals: int) -> Ints:
    """Return the rank of each unit's days, from 0. Of two equal days the earlier is the lower."""
    # Rounded, so that float32's last digit does not decide between equal days.
    return kwh.round(decimals).argsort(axis=1, kind="stable").argsort(axis=1)


def _by_wall_clock(kwh: Floats, clock: Ints, steps: int) -> tuple[Floats, Bools]:
    """A repeated hour takes the mean of its two passes, and a skipped one the hour before."""
    passes = np.bincount(clock, minlength=steps)
    if len(clock) == steps:
        return kwh, passes > 0
    by_clock = np.zeros((len(kwh), steps))
    np.add.at(by_clock.T, clock, (kwh / passes[clock]).T)
    skipped = np.flatnonzero(passes == 0)
    by_clock[:, skipped] = by_clock[:, skipped - len(skipped)]
    return by_clock, passes > 0
