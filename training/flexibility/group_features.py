"""The features of groups' days, scaled so that groups of any size can share one model.

The target is (actual - baseline) / scale, where the scale is the baseline's recent mean absolute
residual for that group and time of day. Terms in kWh are divided by the same scale, so a group
that is easier to forecast weighs more.
"""

import json
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.event_terms import DIRECTIONS, NO_SLOT, Steps, clock_slots, step_cells, step_mask
from features.groups import GroupHistory
from training.flexibility import covariates
from training.flexibility.covariates import ALL_DAY, RecentMeans, day_mean
from training.flexibility.history import load_history, save_history, select_days
from training.flexibility.response_terms import ResponseTerms, direction_index

# Scaled covariates are clipped here, so that one outlying day cannot throw the next forecast.
MAX_COVARIATE = 6.0
SCALE_HALF_LIFE_DAYS = 14
MIN_SCALE_SHARE = 0.005  # of the group's mean demand
MIN_LEVEL_KWH = 0.001
# The scale of a group with no residuals yet, as shares of its mean demand: one part common to all
# homes, and one of each home that averages away. They are round figures, on the wide side.
COMMON_ERROR, HOME_ERROR = 0.08, 0.7
# A past half hour has half its weight once the response taken out of it is this many scales.
HALF_WEIGHT_RESPONSE = 2.0
# Each array's key in conditions.npz.
NPZ_KEYS = {
    "covariates": "background",
    "context": "context",
    "scale_kwh": "noise_kwh",
    "can_export": "can_export",
}


@dataclass(frozen=True)
class DesignMatrix:
    """A row for each selected half hour, divided by its scale. Only trees use `context`."""

    covariate_names: list[str]
    covariates: Floats  # row x term
    response_names: list[str]
    responses: Floats  # row x direction x term
    extrapolation: Floats  # row x direction: the doubt added by terms beyond those of past events
    context: Floats  # row x feature
    target: Floats
    day: Ints


@dataclass(frozen=True)
class GroupFeatures:
    """The features that do not depend on a day's own events, so that any event is quick to try."""

    totals: GroupHistory
    covariate_names: list[str]
    covariates: Floats  # group x day x period x term, scaled
    context: Floats  # group x day x period x feature
    scale_kwh: Floats  # group x day x period
    can_export: Bools  # group x day x period

    @classmethod
    def build(
        cls,
        history: GroupHistory,
        to_forecast: GroupHistory,
        terms: ResponseTerms,
        lag_days: int,
        response_kwh: Floats | None,
    ) -> Self:
        """Return the features of each day of `to_forecast`, from `history` as at its origin.

        Half hours in and after past events are used only if their `response_kwh` is given.
        """
        steps, all_periods = terms.steps(history), RecentMeans(history, lag_days)
        no_event = all_periods.weighted(~step_mask(steps[steps["steps_before"] == 0], history))
        level_kwh, scale_kwh = _level_kwh(to_forecast), _scale_kwh(history, to_forecast, no_event)
        usual_kwh, recent = history.actual_kwh, no_event
        if response_kwh is not None:
            usual_kwh = usual_kwh - response_kwh
            half_weight_kwh = HALF_WEIGHT_RESPONSE * _scale_kwh(history, history, no_event)
            recent = all_periods.weighted(1 / (1 + (response_kwh / half_weight_kwh) ** 2))
        terms_kwh = {
            **covariates.demand_terms(history, to_forecast, usual_kwh, recent),
            **covariates.weather_terms(to_forecast, recent.weighted(np.isfinite(usual_kwh))),
            **covariates.calendar_terms(to_forecast, recent.slots, level_kwh),
        }
        scaled = np.stack([kwh / scale_kwh for kwh in terms_kwh.values()], -1, dtype=np.float32)
        weekday = np.array([[day.weekday()] for day in to_forecast.days])
        context = recent.slots, weekday, to_forecast.temp_c, scale_kwh / level_kwh
        has_exported = all_periods.any_so_far(history.actual_kwh < 0)
        return cls(
            totals=to_forecast,
            covariate_names=list(terms_kwh),
            covariates=np.nan_to_num(scaled).clip(-MAX_COVARIATE, MAX_COVARIATE),
            context=np.stack(np.broadcast_arrays(*context), -1, dtype=np.float32),
            scale_kwh=scale_kwh,
            can_export=has_exported[..., None] | (to_forecast.baseline_kwh < 0),
        )

    @classmethod
    def concatenate(cls, parts: list[Self], totals: GroupHistory) -> Self:
        """Return the features of all the parts' groups, which `totals` has in the same order."""
        arrays = {name: np.concatenate([getattr(p, name) for p in parts]) for name in NPZ_KEYS}
        return cls(totals, parts[0].covariate_names, **arrays)

    @cached_property
    def slots(self) -> Ints:
        return clock_slots(self.totals)

    @cached_property
    def has_baseline(self) -> Bools:
        return np.asarray(np.isfinite(self.totals.baseline_kwh) & (self.slots != NO_SLOT))

    def between(self, first: date, last: date) -> Self:
        days = slice(self.totals.index(first), self.totals.index(last) + 1)
        arrays = {name: getattr(self, name)[:, days] for name in NPZ_KEYS}
        return replace(self, totals=select_days(self.totals, first, last), **arrays)

    def matrix(self, is_row: Bools, terms: ResponseTerms, steps: Steps) -> DesignMatrix:
        """Return the rows of some half hours. The terms of events that share one are added."""
        names, step_kwh = terms.values_kwh(steps, self.totals)
        cells = step_cells(steps)
        is_used, row = is_row[cells], is_row.cumsum().reshape(is_row.shape)[cells] - 1
        responses = np.zeros((is_row.sum(), len(DIRECTIONS), len(names)), np.float32)
        scaled = (step_kwh / self.scale_kwh[cells][:, None]).astype(np.float32)
        at = row[is_used], direction_index(steps)[is_used]
        extrapolation = np.zeros(responses.shape[:2])
        np.add.at(responses, at, scaled[is_used])
        np.maximum.at(extrapolation, at, terms.extrapolation(steps)[is_used])
        residual_kwh = self.totals.actual_kwh - self.totals.baseline_kwh
        return DesignMatrix(
            covariate_names=self.covariate_names,
            covariates=self.covariates[is_row],
            response_names=names,
            responses=responses,
            extrapolation=extrapolation,
            context=self.context[is_row],
            target=(residual_kwh / self.scale_kwh)[is_row],
            day=np.nonzero(is_row)[1],
        )

    def to_kwh(self, scaled: Floats, is_row: Bools, elsewhere: float = np.nan) -> Floats:
        """Return values of a matrix's rows in kWh, as group x day x period x any further axis."""
        kwh = np.full((*is_row.shape, *scaled.shape[1:]), elsewhere, float)
        kwh[is_row] = (scaled.T * self.scale_kwh[is_row]).T
        return kwh

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        save_history(self.totals, folder)
        (folder / "terms.json").write_text(json.dumps(self.covariate_names))
        np.savez(folder / "conditions.npz", **{k: getattr(self, n) for n, k in NPZ_KEYS.items()})

    @classmethod
    def load(cls, folder: Path) -> Self:
        names = json.loads((folder / "terms.json").read_text())
        with np.load(folder / "conditions.npz") as saved:
            return cls(load_history(folder), names, **{n: saved[k] for n, k in NPZ_KEYS.items()})


def _level_kwh(totals: GroupHistory) -> Floats:
    return np.maximum(day_mean(np.abs(totals.baseline_kwh)), MIN_LEVEL_KWH)


def _no_weather_kwh(history: GroupHistory, ahead: GroupHistory, recent: RecentMeans) -> Floats:
    """Return the added error in kWh per home, on a day with no temperature forecast.

    It is the baseline's mean absolute deviation from its recent mean, on days that had one.
    """
    baseline = history.baseline_kwh / np.fmax(history.homes, 1)[..., None]
    is_working = np.array([history.calendar.is_working(day) for day in history.days])
    usual = recent.mean_on_like_days(baseline, is_working, SCALE_HALF_LIFE_DAYS, 0.3)
    deviation = np.abs(baseline - usual) * np.isfinite(history.temp_c)
    mean_kwh = np.nan_to_num(recent.mean(deviation, SCALE_HALF_LIFE_DAYS, 1.5))
    return np.asarray(np.isnan(ahead.temp_c).all(axis=2, keepdims=True) * mean_kwh)


def _scale_kwh(history: GroupHistory, to_forecast: GroupHistory, no_event: RecentMeans) -> Floats:
    """Return the baseline's expected absolute error, as group x day x period."""
    past_homes, homes = (np.fmax(each.homes, 1)[..., None] for each in (history, to_forecast))
    absolute = np.abs(history.actual_kwh - history.baseline_kwh) / past_homes
    all_day = no_event.mean(absolute, SCALE_HALF_LIFE_DAYS, ALL_DAY)
    nearby = no_event.mean(absolute, SCALE_HALF_LIFE_DAYS, 1.5)
    nearby = np.where(np.isnan(nearby), all_day, nearby)
    # When homes leave, fewer errors cancel, so the scale falls only as the root of their number.
    homes_then = no_event.mean(past_homes + 0 * absolute, SCALE_HALF_LIFE_DAYS, ALL_DAY)
    measured_kwh = (0.85 * nearby + 0.15 * all_day) * np.sqrt(homes * np.fmax(homes_then, homes))
    measured_kwh = np.hypot(measured_kwh, homes * _no_weather_kwh(history, to_forecast, no_event))
    level_kwh = _level_kwh(to_forecast)
    assumed_kwh = level_kwh * np.sqrt(COMMON_ERROR**2 + HOME_ERROR**2 / homes)
    scale_kwh = np.where(np.isfinite(measured_kwh), measured_kwh, assumed_kwh)
    return np.asarray(np.maximum(scale_kwh, MIN_SCALE_SHARE * level_kwh))
