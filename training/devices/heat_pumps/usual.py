"""What a heat pump will use if it is left to its own controls."""

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS
from training.devices.heat_pumps.thermal import HeatPumpReadings, bridged

# Some homes repeat yesterday and some their average, so each pump weighs these by its own record.
HALF_LIVES_DAYS = (0.3, 1, 3, 8)
RECORD_HALF_LIFE_DAYS, SHARPNESS = 14, 8
HEATING_BELOW_C = 15.5
# The building answers to today's weather and, by this share, to yesterday's.
MEMORY = 0.3


def usual_kwh(series: HeatPumpReadings, outside_c: Floats, slots: Ints) -> Floats:
    """Pump x half hour. It needs no room temperature.

    The day's total is the recent level, moved by the pump's own kWh for each degree of cold.
    `slots` places each half hour in the series' days, whose recent shape shares the total out.
    """
    shape = len(series.kwh), -1, CLOCK_SLOTS
    kwh = series.kwh.reshape(shape)
    is_whole = np.isfinite(kwh).mean(axis=2) > 0.9
    kwh = bridged(series.kwh).reshape(shape)
    past_c = bridged(series.outside_c).reshape(shape).mean(axis=2)
    daily_c = np.column_stack([past_c, outside_c.mean(axis=1)])
    felt_c = (1 - MEMORY) * daily_c + MEMORY * np.column_stack([daily_c[:, :1], daily_c[:, :-1]])
    cold_c = np.maximum(HEATING_BELOW_C - felt_c, 0)

    def mean(values: Floats) -> Floats:
        return np.asarray((is_whole * values).sum(axis=1) / np.maximum(is_whole.sum(axis=1), 1))

    daily_kwh, colder_c = kwh.mean(axis=2), cold_c[:, :-1] - mean(cold_c[:, :-1])[:, None]
    per_c = np.maximum(mean(colder_c * daily_kwh) / (mean(colder_c**2) + 0.1), 0)[:, None]
    levels = [
        _fading(daily_kwh - share * per_c * cold_c[:, :-1], is_whole, days) + share * per_c * cold_c
        for days in HALF_LIVES_DAYS
        for share in (0, 1)
    ]
    shapes = kwh / np.maximum(daily_kwh, 1e-9)[..., None]
    profile = _blend(
        [_fading(shapes, is_whole, days) for days in HALF_LIVES_DAYS], shapes, is_whole
    )
    profile /= np.maximum(profile.mean(axis=1, keepdims=True), 1e-9)
    level = np.where(
        is_whole.any(axis=1), np.maximum(_blend(levels, daily_kwh, is_whole), 0), np.nan
    )
    return np.asarray(level[:, None] * profile[:, slots])


def _fading(values: Floats, is_whole: Bools, half_life_days: float) -> Floats:
    """For each day and the one to come, the mean of the days before it."""
    ages = np.arange(values.shape[1] + 1)[:, None] - np.arange(values.shape[1])
    weights = is_whole[:, None] * (ages > 0) * 0.5 ** (ages.clip(0) / half_life_days)
    weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
    means = weights @ values.reshape(*values.shape[:2], -1)
    return np.asarray(means.reshape(len(values), -1, *values.shape[2:]))


def _blend(forecasts: list[Floats], actual: Floats, is_whole: Bools) -> Floats:
    """The day to come, with most weight on the forecasts that have missed least."""
    every = np.array(forecasts)
    misses = np.abs(every[:, :, :-1] - actual).reshape(*every.shape[:2], actual.shape[1], -1)
    recency = is_whole * 0.5 ** (np.arange(actual.shape[1])[::-1] / RECORD_HALF_LIFE_DAYS)
    errors = (misses.mean(axis=3) * recency).sum(axis=2) + 1e-9
    weights = (errors.min(axis=0) / errors) ** SHARPNESS
    return np.asarray(np.einsum("fp,fp...->p...", weights / weights.sum(axis=0), every[:, :, -1]))
