"""Turns a history into rows that groups of any size and noise can share a model on.

The target is (actual - baseline) / noise, where noise is the group's usual absolute error at that
time of day. Terms in kWh are divided by the same noise, so a quiet group weighs more.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS
from features.event_terms import NO_SLOT, cells_of, clock_slots, event_steps, mask_of
from features.groups import GroupDays
from training.flexibility.ranges import TrainedRanges
from training.flexibility.recent import Recent
from training.flexibility.response_terms import response_terms

# Of half hours near events, and again of the rest. More would slow a fit and teach it little.
MAX_ROWS = 20_000
MIN_SIZE_KWH = 0.001
# One wild day among the recent errors must not throw the next forecast.
MAX_NOISES = 6.0


@dataclass(frozen=True)
class Rows:
    """`terms` enter a model linearly; `context` is for trees alone; `events` counts past ones."""

    terms: pd.DataFrame
    context: pd.DataFrame
    target: Floats
    day: Ints
    events: dict[str, int]


class Inputs:
    """Everything that is known about each half hour. Arrays are group x day x period."""

    def __init__(self, history: GroupDays, ranges: TrainedRanges, lag_days: int) -> None:
        self._history, self._ranges = history, ranges
        self._slots = clock_slots(history)
        self._steps = event_steps(history)
        self._is_working = np.array([history.calendar.is_working(day) for day in history.days])
        self.has_baseline = np.isfinite(history.baseline_kwh) & (self._slots != NO_SLOT)

        total_kwh = np.abs(history.baseline_kwh).sum(2, where=self.has_baseline, keepdims=True)
        periods = np.maximum(self.has_baseline.sum(2, keepdims=True), 1)
        self._size_kwh = np.maximum(total_kwh / periods, MIN_SIZE_KWH)
        # The hours before an event stay in, so that asking about one changes no earlier error.
        self._is_disturbed = mask_of(self._steps[self._steps["steps_before"] == 0], history)
        self._recent = Recent(history, self._is_disturbed, lag_days)
        self.noise_kwh, self._is_noise_measured = self._recent.noise_kwh(self._size_kwh)
        has_exported = self._recent.has_happened(history.actual_kwh < 0)
        self.can_export = has_exported[..., None] | (history.baseline_kwh < 0)

    def training_rows(self) -> Rows:
        is_metered = self.has_baseline & np.isfinite(self._history.actual_kwh)
        is_near_event = mask_of(self._steps, self._history)
        is_chosen = np.zeros_like(is_metered)
        for is_kind in (is_near_event, ~is_near_event & self._is_noise_measured):
            cells = np.flatnonzero(is_metered & is_kind)
            is_chosen.flat[np.random.default_rng(0).permutation(cells)[:MAX_ROWS]] = True
        return self.rows(is_chosen)

    def rows(self, is_chosen: Bools) -> Rows:
        def pick(values: Floats) -> Floats:
            return np.broadcast_to(values, is_chosen.shape)[is_chosen].astype(float)

        history = self._history
        background = {name: np.nan_to_num(pick(term)) for name, term in self._background().items()}
        context = {
            "slot": self._slots.astype(float),
            "weekday": np.array([[day.weekday()] for day in history.days], float),
            "temp_c": history.temp_c,
            "noise_share": self.noise_kwh / self._size_kwh,
        }
        return Rows(
            terms=pd.DataFrame(background).join(self._responses(is_chosen)),
            context=pd.DataFrame({name: pick(values) for name, values in context.items()}),
            target=pick((history.actual_kwh - history.baseline_kwh) / self.noise_kwh),
            day=np.nonzero(is_chosen)[1],
            events={name: seen.events for name, seen in self._ranges.directions.items()},
        )

    def _background(self) -> dict[str, Floats]:
        """What moves the baseline's error whether or not there is an event."""
        history, recent = self._history, self._recent
        error_kwh, is_working = recent.error_kwh, self._is_working[:, None]
        on_like_days_kwh = np.where(
            is_working,
            recent.mean_kwh(np.where(is_working, error_kwh, np.nan), 14, 0.7),
            recent.mean_kwh(np.where(is_working, np.nan, error_kwh), 14, 0.7),
        )
        quiet_baseline_kwh = history.baseline_kwh + 0 * error_kwh
        in_kwh = {
            "error_last_day": recent.mean_kwh(error_kwh, 0.5, None),
            "error_last_week": recent.mean_kwh(error_kwh, 4, None),
            "error_nearby": recent.mean_kwh(error_kwh, 2, 3),
            "error_at_slot": recent.mean_kwh(error_kwh, 10, 0.5),
            "error_on_like_days": on_like_days_kwh,
            "baseline_change": history.baseline_kwh - recent.mean_kwh(quiet_baseline_kwh, 4, 0.3),
        }
        angle = 2 * np.pi * self._slots / CLOCK_SLOTS
        warming_c = history.temp_c - recent.mean(history.temp_c, 4, 2)
        return {
            "constant": np.ones(1),
            **{
                name: np.clip(kwh / self.noise_kwh, -MAX_NOISES, MAX_NOISES)
                for name, kwh in in_kwh.items()
            },
            "baseline_shape": np.clip(history.baseline_kwh / self._size_kwh - 1, -3, 3),
            "warming": warming_c / 5,
            "day_off": 1.0 - is_working,
            "holiday": np.array([[history.calendar.is_holiday(d)] for d in history.days], float),
            "clock_sin": np.sin(angle),
            "clock_cos": np.cos(angle),
        }

    def _responses(self, is_chosen: Bools) -> pd.DataFrame:
        """Each chosen half hour's response terms, summed over the events that reach it."""
        steps = self._steps[is_chosen[cells_of(self._steps)]]
        group, day, _ = cells = cells_of(steps)
        steps = steps.assign(
            load_kwh=np.maximum(self._history.baseline_kwh[cells], 0),
            size_kwh=self._size_kwh[group, day, 0],
            temp_c=self._history.temp_c[cells],
            is_working=self._is_working[day],
        )
        terms = response_terms(steps, self._ranges).div(self.noise_kwh[cells], axis=0)
        row = is_chosen.cumsum().reshape(is_chosen.shape)[cells] - 1
        return terms.groupby(row).sum().reindex(range(is_chosen.sum()), fill_value=0.0)
