"""Which earlier days a baseline may use, and their readings by the wall clock."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, Calendar
from features.panel import Panel
from market.baselines.meters import PERIOD_MINUTES, Meters
from market.baselines.method import DayUse, DayUses


def eligible_days(
    panel: Panel, day: date, history_days: int, *, is_by_type: bool = True
) -> tuple[list[date], DayUses]:
    """The days before `day`, and unit x day: USED where whole, like `day` and free of events."""
    span = slice(max(panel.index(day) - history_days, 0), max(panel.index(day), 0))
    uses = np.zeros(panel.is_event_day[:, span].shape, np.uint8)
    uses[~panel.is_metered_day[:, span]] = DayUse.MISSING_READINGS
    uses[panel.is_event_day[:, span]] = DayUse.EVENT_DAY
    if is_by_type:
        uses[:, panel.is_working[span] != panel.calendar.is_working(day)] = DayUse.OTHER_DAY_TYPE
    return panel.days[span], uses


def keep_latest(uses: DayUses, count: int, fewest: int) -> None:
    """Leave each unit its latest `count` eligible days, or none if it has under `fewest`."""
    is_eligible = uses == DayUse.USED
    place_from_end = is_eligible[:, ::-1].cumsum(axis=1, dtype=np.int16)[:, ::-1]
    uses[is_eligible & (place_from_end > count)] = DayUse.NOT_NEEDED
    uses[is_eligible & (place_from_end[:, :1] < fewest)] = DayUse.TOO_FEW_DAYS


@dataclass(frozen=True)
class SelectedDays:
    """Each unit's chosen days, oldest first. A unit with fewer than the most has places spare."""

    columns: Ints  # unit x place: which day, or -1
    kwh: Floats  # unit x place x wall-clock step
    is_real: Bools  # the same: False in a spare place, and in an hour that the clocks skipped

    @classmethod
    def of(
        cls, meters: Meters, days: list[date], uses: DayUses, step_minutes: int
    ) -> "SelectedDays":
        is_used = uses == DayUse.USED
        places = is_used.cumsum(axis=1, dtype=np.int16) - 1
        steps = CLOCK_SLOTS * PERIOD_MINUTES // step_minutes
        columns = np.full((len(uses), places.max(initial=0) + 1), -1)
        kwh = np.zeros((*columns.shape, steps), np.float32)
        is_real = np.zeros(kwh.shape, bool)
        for column in np.flatnonzero(is_used.any(axis=0)):
            units = np.flatnonzero(is_used[:, column])
            at = units, places[units, column]
            columns[at] = column
            kwh[at], is_real[at] = _by_wall_clock(
                meters.metered_kwh(days[column], step_minutes)[units],
                clock_steps(meters.calendar, days[column], step_minutes),
                steps,
            )
        return cls(columns, kwh, is_real)

    def mean_kwh(self, is_kept: Bools | None = None) -> Floats:
        """Unit x wall-clock step. A skipped hour's stand-in counts only if no day has that hour."""
        is_day = self.columns >= 0 if is_kept is None else is_kept & (self.columns >= 0)
        counts = self.is_real & is_day[:, :, None]
        counts |= is_day[:, :, None] & ~counts.any(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            return np.asarray((self.kwh * counts).sum(axis=1, dtype=float) / counts.sum(axis=1))


def clock_steps(calendar: Calendar, day: date, step_minutes: int) -> Ints:
    """The wall-clock step of each of the day's steps."""
    parts = PERIOD_MINUTES // step_minutes
    return np.asarray(calendar.clock_slots(day)[:, None] * parts + np.arange(parts)).ravel()


def _by_wall_clock(kwh: Floats, clock: Ints, steps: int) -> tuple[Floats, Bools]:
    """A repeated hour is the mean of its passes. The hour before stands in for a skipped one."""
    passes = np.bincount(clock, minlength=steps)
    if len(clock) == steps:
        return kwh, passes > 0
    by_clock = np.zeros((len(kwh), steps))
    np.add.at(by_clock.T, clock, (kwh / passes[clock]).T)
    skipped = np.flatnonzero(passes == 0)
    by_clock[:, skipped] = by_clock[:, skipped - len(skipped)]
    return by_clock, passes > 0
