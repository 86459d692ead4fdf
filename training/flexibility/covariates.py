"""Covariates: what moves a group's demand away from its baseline, event or no event.

A baseline made home by home leaves out event days, and sees weak signals through each home's
noise. The group's total shows them better. Each term is in kWh, as group x day x period.
"""

from copy import copy
from typing import Self

import numpy as np
import pandas as pd
import scipy

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, PERIODS_PER_HOUR
from features.event_terms import NO_SLOT, clock_slots
from features.groups import GroupHistory

ALL_DAY = None
HEATING_BELOW_C, COOLING_ABOVE_C = 16.0, 18.0
# Buildings follow the weather slowly.
SMOOTHING_HALF_LIFE_PERIODS = 12 * PERIODS_PER_HOUR
# These put every term on the scale of a typical residual, so that one penalty suits them all.
SHARE_PER_C, SHARE_PER_FLAG = 0.01, 0.03
# Once this share of a group's homes has come or gone, its past totals describe other homes.
MAX_TURNOVER = 0.2


class RecentMeans:
    """Exponentially weighted means over the days known at each day's origin, by clock slot.

    Arrays are group x day x period.
    """

    def __init__(self, history: GroupHistory, lag_days: int) -> None:
        self._lag_days = lag_days
        self.slots = clock_slots(history)
        self._weights: Floats = np.ones(history.baseline_kwh.shape)

    def weighted(self, weights: Floats | Bools) -> Self:
        """Return a copy in which each past half hour also counts by its weight."""
        other = copy(self)
        other._weights = self._weights * weights
        return other

    def mean(self, values: Floats, half_life_days: float, blur_slots: float | None) -> Floats:
        """Return the mean, smoothed over nearby slots or `ALL_DAY`. It is NaN with no past."""
        weights = np.where(np.isfinite(values), self._weights, 0)
        total = self._sum(np.nan_to_num(values) * weights, half_life_days, blur_slots)
        weight = self._sum(weights, half_life_days, blur_slots)
        return np.asarray(total / np.where(weight > 0, weight, np.nan))

    def mean_on_like_days(
        self, values: Floats, day_types: Floats, half_life_days: float, blur_slots: float
    ) -> Floats:
        """Return the mean over the earlier days of each day's own type."""
        means = np.full(values.shape, np.nan)
        for day_type in np.unique(day_types):
            is_like = day_types == day_type
            like = self.weighted(is_like[:, None])
            means[:, is_like] = like.mean(values, half_life_days, blur_slots)[:, is_like]
        return means

    def any_so_far(self, flags: Bools) -> Bools:
        """Return whether any half hour known at each day's origin was flagged, as group x day."""
        return self._lagged(flags.any(axis=2).cumsum(axis=1).astype(float)) > 0

    def _sum(self, values: Floats, half_life_days: float, blur_slots: float | None) -> Floats:
        by_slot = values[..., :CLOCK_SLOTS].copy()
        for day in np.flatnonzero((self.slots != NO_SLOT).sum(axis=1) != CLOCK_SLOTS):
            by_slot[:, day] = values[:, day] @ (self.slots[day, :, None] == np.arange(CLOCK_SLOTS))
        if blur_slots is ALL_DAY:
            by_slot[:] = by_slot.mean(axis=2, keepdims=True)
        else:
            by_slot = scipy.ndimage.gaussian_filter1d(by_slot, blur_slots, axis=2, mode="wrap")
        decayed = scipy.signal.lfilter([1], [1, -(0.5 ** (1 / half_life_days))], by_slot, axis=1)
        return np.take_along_axis(self._lagged(decayed), self.slots[None], axis=2)

    def _lagged(self, by_day: Floats) -> Floats:
        lagged = np.roll(by_day, self._lag_days, axis=1)
        lagged[:, : self._lag_days] = 0
        return lagged


def time_of_day_basis(slots: Ints | Floats, count: int) -> dict[str, Floats]:
    """Return `count` triangular windows that add up to 1, named for the hours of their peaks."""
    width, half_day = CLOCK_SLOTS / count, CLOCK_SLOTS / 2
    peaks = np.arange(count) * width
    distance = np.abs((half_day - np.subtract.outer(peaks, slots)) % CLOCK_SLOTS - half_day)
    names = (f"at_{int(peak) // PERIODS_PER_HOUR:02}" for peak in peaks)
    return dict(zip(names, np.maximum(1 - distance / width, 0), strict=True))


def demand_terms(
    history: GroupHistory, to_forecast: GroupHistory, usual_kwh: Floats, recent: RecentMeans
) -> dict[str, Floats]:
    """Return terms of recent residuals and demand. `usual_kwh` is past demand less responses."""
    past_homes, homes = (np.fmax(days.homes, 1)[..., None] for days in (history, to_forecast))
    usual, residual = usual_kwh / past_homes, (usual_kwh - history.baseline_kwh) / past_homes
    past_baseline, baseline = usual - residual, to_forecast.baseline_kwh / homes
    is_working = np.array([history.calendar.is_working(day) for day in history.days])
    weekday = np.array([day.weekday() for day in history.days])

    residuals = {
        "error_last_day": recent.mean(residual, 0.5, ALL_DAY),
        "error_last_week": recent.mean(residual, 4, ALL_DAY),
        "error_nearby": recent.mean(residual, 2, 3),
        "error_at_slot": recent.mean(residual, 10, 0.5),
        "error_on_like_days": recent.mean_on_like_days(residual, is_working, 14, 0.7),
    }
    last_week = recent.mean(usual, 7, 0.3)
    on_weekday = recent.mean_on_like_days(usual - last_week, weekday, 42, 1.5)
    levels = {
        "baseline_last_week": recent.mean(past_baseline, 4, 0.3),
        "demand_last_days": recent.mean(usual, 1, 0.7),
        "demand_last_week": last_week,
        "demand_on_like_days": recent.mean_on_like_days(usual, is_working, 7, 0.5),
        "demand_on_weekday": recent.mean(usual, 7, 1) + on_weekday,
    }
    changes = {name: level - baseline for name, level in levels.items()} | {
        "baseline_last_day": recent.mean(past_baseline, 0.5, ALL_DAY) - day_mean(baseline),
        "day_type": recent.mean_on_like_days(usual, is_working, 21, 0.3)
        - recent.mean(usual, 21, 0.3),
    }
    turnover = np.abs(recent.mean(past_homes + 0 * usual, 4, ALL_DAY) / homes - 1)
    weight = np.clip(1 - turnover / MAX_TURNOVER, 0, 1)
    neighbours = pd.DataFrame(baseline.reshape(-1, baseline.shape[2]).T)
    smooth = neighbours.rolling(3, center=True).mean().to_numpy().T.reshape(baseline.shape)
    return {
        **{name: homes * term for name, term in residuals.items()},
        **{name: homes * weight * term for name, term in changes.items()},
        "roughness": homes * (smooth - baseline),
    }


def weather_terms(to_forecast: GroupHistory, recent: RecentMeans) -> dict[str, Floats]:
    """Return terms for how the day's temperature differs from that of recent days."""
    temp_c = to_forecast.temp_c.astype(float)
    per_c_kwh = SHARE_PER_C * np.abs(to_forecast.baseline_kwh)
    by_time = pd.DataFrame(temp_c.reshape(len(temp_c), -1).T)
    smoothed = by_time.ewm(halflife=SMOOTHING_HALF_LIFE_PERIODS, ignore_na=True).mean()
    smoothed_c = smoothed.to_numpy().T.reshape(temp_c.shape) + 0 * temp_c
    degrees = {
        "heating": np.minimum(temp_c, HEATING_BELOW_C),
        "slow_heating": np.minimum(smoothed_c, HEATING_BELOW_C),
        "cooling": np.maximum(temp_c, COOLING_ABOVE_C),
        "slow_cooling": np.maximum(smoothed_c, COOLING_ABOVE_C),
    }
    terms = {
        f"{name}_since_{since}": per_c_kwh * (now_c - recent.mean(now_c, half_life_days, 1))
        for name, now_c in degrees.items()
        for since, half_life_days in (("last_day", 1), ("last_week", 7))
    }
    terms["warming"] = per_c_kwh * (temp_c - recent.mean(temp_c, 4, 2))
    # A clear sky widens the day's range of temperature, which so stands in for sunshine.
    range_c = (np.fmax.reduce(temp_c, axis=2) - np.fmin.reduce(temp_c, axis=2))[..., None]
    range_c = range_c + 0 * temp_c
    clearer_kwh = per_c_kwh * (range_c - recent.mean(range_c, 7, ALL_DAY))
    for name, window in time_of_day_basis(recent.slots, 6).items():
        terms[f"heating_{name}"] = window * terms["heating_since_last_week"]
        terms[f"clear_sky_{name}"] = window * clearer_kwh
    return terms


def calendar_terms(to_forecast: GroupHistory, slots: Ints, level_kwh: Floats) -> dict[str, Floats]:
    """Return terms for the time of day, days off and holidays, in proportion to mean demand."""
    flag_kwh = SHARE_PER_FLAG * level_kwh
    is_day_off = np.array([[not to_forecast.calendar.is_working(day)] for day in to_forecast.days])
    is_holiday = np.array([[to_forecast.calendar.is_holiday(day)] for day in to_forecast.days])
    terms = {
        "baseline_shape": SHARE_PER_FLAG * (to_forecast.baseline_kwh - level_kwh),
        "day_off": flag_kwh * is_day_off,
    }
    for name, window in time_of_day_basis(slots, 4).items():
        terms[name] = flag_kwh * window
        terms[f"holiday_{name}"] = 3 * flag_kwh * window * is_holiday
    return terms


def day_mean(values: Floats) -> Floats:
    """Return the mean of each day's known periods, or 0, as group x day x 1."""
    known = np.isfinite(values).sum(axis=2, keepdims=True)
    return np.asarray(np.nansum(values, axis=2, keepdims=True) / np.maximum(known, 1))
