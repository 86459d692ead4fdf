"""Forecast what a heat pump will use if it is left to its own controls."""

import numpy as np

from features.arrays import Bools, Floats
from features.calendar import CLOCK_SLOTS
from training.devices.heat_pumps.thermal import HeatPumpReadings, bridged, by_day

# Some homes repeat yesterday and some their average, so each pump weighs these by its own record.
HALF_LIVES_DAYS = (0.3, 1, 3, 8)
RECORD_HALF_LIFE_DAYS, SHARPNESS = 14, 8
HEATING_BELOW_C = 15.5
# A building's mass makes it respond to yesterday's weather too.
YESTERDAY_WEIGHT = 0.3


def forecast_kwh(readings: HeatPumpReadings, outside_c: Floats) -> Floats:
    """Return kWh, pump x half hour, for the half hours of `outside_c`, which follow the readings.

    The day's total is the recent level, adjusted by the pump's own kWh for each degree of cold. It
    is shared among the half hours by the pump's recent daily profile.
    """
    is_whole = np.isfinite(by_day(readings.kwh)).mean(axis=2) > 0.9
    kwh = by_day(bridged(readings.kwh))
    past_c = by_day(bridged(readings.outside_c)).mean(axis=2)
    daily_c = np.column_stack([past_c, outside_c.mean(axis=1)])
    yesterday_c = np.column_stack([daily_c[:, :1], daily_c[:, :-1]])
    felt_c = (1 - YESTERDAY_WEIGHT) * daily_c + YESTERDAY_WEIGHT * yesterday_c
    cold_c = np.maximum(HEATING_BELOW_C - felt_c, 0)

    def mean(values: Floats) -> Floats:
        return np.asarray((is_whole * values).sum(axis=1) / np.maximum(is_whole.sum(axis=1), 1))

    daily_kwh, colder_c = kwh.mean(axis=2), cold_c[:, :-1] - mean(cold_c[:, :-1])[:, None]
    per_c = np.maximum(mean(colder_c * daily_kwh) / (mean(colder_c**2) + 0.1), 0)[:, None]
    levels = [
        _decayed_means(daily_kwh - slope * cold_c[:, :-1], is_whole, days) + slope * cold_c
        for days in HALF_LIVES_DAYS
        for slope in (0 * per_c, per_c)
    ]
    shapes = kwh / np.maximum(daily_kwh, 1e-9)[..., None]
    profiles = [_decayed_means(shapes, is_whole, days) for days in HALF_LIVES_DAYS]
    profile = _blend(profiles, shapes, is_whole)
    profile /= np.maximum(profile.mean(axis=1, keepdims=True), 1e-9)
    level = np.maximum(_blend(levels, daily_kwh, is_whole), 0)
    level[~is_whole.any(axis=1)] = np.nan
    return np.asarray(level[:, None] * profile[:, np.arange(outside_c.shape[1]) % CLOCK_SLOTS])


def _decayed_means(values: Floats, is_whole: Bools, half_life_days: float) -> Floats:
    """Return for each day, and the next, the exponentially weighted mean of the days before."""
    ages = np.arange(values.shape[1] + 1)[:, None] - np.arange(values.shape[1])
    weights = is_whole[:, None] * (ages > 0) * 0.5 ** (ages.clip(0) / half_life_days)
    weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
    means = weights @ values.reshape(*values.shape[:2], -1)
    return np.asarray(means.reshape(len(values), -1, *values.shape[2:]))


def _blend(forecasts: list[Floats], actual: Floats, is_whole: Bools) -> Floats:
    """Return the next day's forecasts, weighted by (lowest past error / own) ^ `SHARPNESS`."""
    stacked = np.array(forecasts)
    residuals = np.abs(stacked[:, :, :-1] - actual).reshape(*stacked.shape[:2], actual.shape[1], -1)
    recency = is_whole * 0.5 ** (np.arange(actual.shape[1])[::-1] / RECORD_HALF_LIFE_DAYS)
    errors = (residuals.mean(axis=3) * recency).sum(axis=2) + 1e-9
    weights = (errors.min(axis=0) / errors) ** SHARPNESS
    return np.asarray(np.einsum("fp,fp...->p...", weights / weights.sum(axis=0), stacked[:, :, -1]))
