"""What moves demand away from its baseline whether or not there is an event.

A baseline made home by home leaves out event days, and sees faint signals through each home's
noise. The group's total shows them better. Each term is in kWh, group x day x period.
"""

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import CLOCK_SLOTS
from features.groups import GroupHistory
from training.flexibility.recent import ALL_DAY, RecentMeans

HEATING_BELOW_C, COOLING_ABOVE_C = 16.0, 18.0
# Buildings follow the weather slowly.
WARMTH_HALF_LIFE_PERIODS = 24
# These put every term on the scale of a usual error, so that one penalty suits them all.
SHARE_PER_C, SHARE_PER_FLAG = 0.01, 0.03
# Once this share of a group's homes has come or gone, its past totals describe other homes.
TURNOVER = 0.2


def times_of_day(slots: Ints | Floats, count: int) -> dict[str, Floats]:
    """`count` overlapping windows that add up to 1, each named for the hour at which it peaks."""
    width = CLOCK_SLOTS / count
    half_day = CLOCK_SLOTS / 2
    return {
        f"at_{int(peak) // 2:02}": np.maximum(
            1 - np.abs((slots - peak + half_day) % CLOCK_SLOTS - half_day) / width, 0
        )
        for peak in np.arange(count) * width
    }


def demand_terms(
    history: GroupHistory, ahead: GroupHistory, usual_kwh: Floats, recent: RecentMeans
) -> dict[str, Floats]:
    """Recent errors and demand. `usual_kwh` is past demand with events' effects taken out."""
    past_homes, homes = (np.fmax(days.homes, 1)[..., None] for days in (history, ahead))
    usual, error = usual_kwh / past_homes, (usual_kwh - history.baseline_kwh) / past_homes
    past_baseline, baseline = usual - error, ahead.baseline_kwh / homes
    is_working = np.array([history.calendar.is_working(day) for day in history.days])
    weekday = np.array([day.weekday() for day in history.days])

    errors = {
        "error_last_day": recent.mean(error, 0.5, ALL_DAY),
        "error_last_week": recent.mean(error, 4, ALL_DAY),
        "error_nearby": recent.mean(error, 2, 3),
        "error_at_slot": recent.mean(error, 10, 0.5),
        "error_on_like_days": recent.mean_on_like_days(error, is_working, 14, 0.7),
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
    trust = np.clip(1 - turnover / TURNOVER, 0, 1)
    neighbours = pd.DataFrame(baseline.reshape(-1, baseline.shape[2]).T)
    smooth = neighbours.rolling(3, center=True).mean().to_numpy().T.reshape(baseline.shape)
    return {
        **{name: homes * term for name, term in errors.items()},
        **{name: homes * trust * term for name, term in changes.items()},
        "roughness": homes * (smooth - baseline),
    }


def weather_terms(ahead: GroupHistory, recent: RecentMeans) -> dict[str, Floats]:
    """How the day's weather differs from that of the recent days."""
    temp_c = ahead.temp_c.astype(float)
    per_c_kwh = SHARE_PER_C * np.abs(ahead.baseline_kwh)
    by_time = pd.DataFrame(temp_c.reshape(len(temp_c), -1).T)
    warmth = by_time.ewm(halflife=WARMTH_HALF_LIFE_PERIODS, ignore_na=True).mean()
    warmth_c = warmth.to_numpy().T.reshape(temp_c.shape) + 0 * temp_c
    degrees = {
        "heating": np.minimum(temp_c, HEATING_BELOW_C),
        "slow_heating": np.minimum(warmth_c, HEATING_BELOW_C),
        "cooling": np.maximum(temp_c, COOLING_ABOVE_C),
        "slow_cooling": np.maximum(warmth_c, COOLING_ABOVE_C),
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
    for name, window in times_of_day(recent.slots, 6).items():
        terms[f"heating_{name}"] = window * terms["heating_since_last_week"]
        terms[f"clear_sky_{name}"] = window * clearer_kwh
    return terms


def calendar_terms(ahead: GroupHistory, slots: Ints, size_kwh: Floats) -> dict[str, Floats]:
    flag_kwh = SHARE_PER_FLAG * size_kwh
    is_day_off = np.array([[not ahead.calendar.is_working(day)] for day in ahead.days])
    is_holiday = np.array([[ahead.calendar.is_holiday(day)] for day in ahead.days])
    terms = {
        "baseline_shape": SHARE_PER_FLAG * (ahead.baseline_kwh - size_kwh),
        "day_off": flag_kwh * is_day_off,
    }
    for name, window in times_of_day(slots, 4).items():
        terms[name] = flag_kwh * window
        terms[f"holiday_{name}"] = 3 * flag_kwh * window * is_holiday
    return terms


def day_mean(values: Floats) -> Floats:
    """Group x day x 1: the mean of the periods that are known, or 0."""
    known = np.isfinite(values).sum(axis=2, keepdims=True)
    return np.asarray(np.nansum(values, axis=2, keepdims=True) / np.maximum(known, 1))
