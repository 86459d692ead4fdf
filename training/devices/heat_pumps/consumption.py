"""Forecast what a heat pump will use if it is left to its own controls."""

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import PERIODS_PER_HOUR
from training.devices.heat_pumps.thermal import HeatPumpReadings, by_day, gap_filled, whole_days

# Each pump's level combines forecasts with these half-lives, weighted by their past errors.
HALF_LIVES_DAYS = (0.3, 1, 3, 8)
RECORD_HALF_LIFE_DAYS, SHARPNESS = 14, 8
PROFILE_HALF_LIFE_DAYS, SLOPE_HALF_LIFE_DAYS = 3, 30
HEATING_BELOW_C = 16.5
# A building's thermal mass delays the effect of the outside temperature.
WEATHER_HALF_LIFE_HOURS = 2
# The prior for kWh per heating degree is use / (degrees + offset), with this variance as weight.
PRIOR_OFFSET_C, PRIOR_VARIANCE = 1.5, 3
# Added to the heating degrees that scale the profile, since timers matter more than they do.
PROFILE_OFFSET_C = 5


def forecast_kwh(
    readings: HeatPumpReadings, outside_c: Floats, slots: Ints, hot_water_kwh: float
) -> tuple[Floats, Floats]:
    """Return kWh for heating and for hot water, as pump x half hour of the delivery day.

    `outside_c` runs from the end of the readings to the end of that day, and `slots` are
    `DeliveryDay.slots`. The day's total is the recent level, adjusted by the pump's own kWh for
    each degree of cold, and it is shared out by the recent daily profiles.
    """
    kwh, is_whole = by_day(gap_filled(readings.kwh)).clip(0), whole_days(readings.kwh)
    cold_c = _cold_c(gap_filled(np.hstack([readings.outside_c, outside_c])))
    past_c, ahead_c = by_day(cold_c[:, : readings.kwh.shape[1]]), cold_c[:, -slots.shape[2] :]

    def mean(values: Floats, half_life_days: float = PROFILE_HALF_LIFE_DAYS) -> Floats:
        weights = is_whole * 0.5 ** (np.arange(kwh.shape[1])[::-1] / half_life_days)
        weights /= np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)
        return np.asarray(np.einsum("pd,pd...->p...", weights, values))

    daily_kwh, daily_c = kwh.mean(axis=2), past_c.mean(axis=2)
    colder_c = daily_c - mean(daily_c, SLOPE_HALF_LIFE_DAYS)[:, None]
    prior = mean(daily_kwh) / (mean(daily_c) + PRIOR_OFFSET_C)
    per_c = mean(colder_c * daily_kwh, SLOPE_HALF_LIFE_DAYS) + PRIOR_VARIANCE * prior
    per_c /= mean(colder_c**2, SLOPE_HALF_LIFE_DAYS) + PRIOR_VARIANCE
    weather_kwh = per_c.clip(0)[:, None] * np.column_stack([daily_c, ahead_c.mean(axis=1)])
    levels = [
        _decayed_means(daily_kwh - part[:, :-1], is_whole, days) + part
        for days in HALF_LIVES_DAYS
        for part in (0 * weather_kwh, weather_kwh)
    ]
    level = _blend(levels, daily_kwh, is_whole)

    past_water = _hot_water(kwh, hot_water_kwh)
    water, heating, usual_c = (
        mean(np.take_along_axis(each, slots, axis=2))
        for each in (past_water, kwh - past_water, past_c)
    )
    profile = heating * (ahead_c + PROFILE_OFFSET_C) / (usual_c + PROFILE_OFFSET_C)
    scale = (level - water.mean(axis=1)).clip(0) / np.maximum(profile.mean(axis=1), 1e-9)
    return scale[:, None] * profile, water


def _decayed_means(values: Floats, is_whole: Bools, half_life_days: float) -> Floats:
    """Return for each day, and the next, the exponentially weighted mean of the days before."""
    ages = np.arange(values.shape[1] + 1)[:, None] - np.arange(values.shape[1])
    weights = is_whole[:, None] * (ages > 0) * 0.5 ** (ages.clip(0) / half_life_days)
    weights /= np.maximum(weights.sum(axis=2, keepdims=True), 1e-300)
    return np.asarray(np.matvec(weights, values))


def _blend(forecasts: list[Floats], actual: Floats, is_whole: Bools) -> Floats:
    """Return the next day's forecasts, weighted by (lowest past error / own) ^ `SHARPNESS`."""
    stacked = np.array(forecasts)
    recency = is_whole * 0.5 ** (np.arange(actual.shape[1])[::-1] / RECORD_HALF_LIFE_DAYS)
    errors = (np.abs(stacked[..., :-1] - actual) * recency).sum(axis=2) + 1e-9
    weights = (errors.min(axis=0) / errors) ** SHARPNESS
    return np.asarray(np.average(stacked[..., -1], axis=0, weights=weights))


def _cold_c(outside_c: Floats) -> Floats:
    """Return the heating degrees in each half hour, from the smoothed outside temperature."""
    half_life = WEATHER_HALF_LIFE_HOURS * PERIODS_PER_HOUR
    felt_c = pd.DataFrame(outside_c.T).ewm(halflife=half_life, adjust=False).mean().to_numpy().T
    return np.asarray(np.maximum(HEATING_BELOW_C - felt_c, 0))


def _hot_water(kwh: Floats, daily_kwh: float) -> Floats:
    """Return pump x day x half hour: the part of `kwh` that is taken to have heated water.

    A cylinder needs hotter water than radiators do, so that is each day's heaviest half hours.
    """
    order = np.argsort(-kwh, axis=2, kind="stable")
    heaviest, water = np.take_along_axis(kwh, order, axis=2), np.empty_like(kwh)
    left_kwh = daily_kwh - (heaviest.cumsum(axis=2) - heaviest)
    np.put_along_axis(water, order, left_kwh.clip(0, heaviest), axis=2)
    return water
