"""The regression's terms: named departures, in kWh, from a unit's usual day."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from features.arrays import Bools, Floats
from features.calendar import CLOCK_SLOTS
from features.clock import to_clock
from features.lags import ages_in_days, clean_kwh, fading_weights, lagged_means
from features.panel import Panel

REACH_DAYS = 60
HEATING_BELOW_C = 15.5
COOLING_ABOVE_C = 20.0
TERMS = ("latest_days", "day_type", "weekday", "latest_level", "nearby", "heating", "cooling")


@dataclass(frozen=True)
class Terms:
    usual_kwh: Floats  # unit x day x 48
    departures_kwh: Floats  # unit x term x day x 48
    has_exported: Bools  # unit x day


def build_terms(panel: Panel, days: list[date], lag_days: int, half_life_days: float) -> Terms:
    kwh = clean_kwh(panel)
    ages = ages_in_days(days, panel.days)
    fading = fading_weights(ages, half_life_days, lag_days, REACH_DAYS)
    is_working = np.array([panel.calendar.is_working(day) for day in days])
    usual = lagged_means(kwh, fading)
    latest = lagged_means(kwh, fading_weights(ages, 1.5, lag_days, REACH_DAYS)) - usual
    day_type = lagged_means(kwh, fading * (is_working[:, None] == panel.is_working)) - usual
    weekday = lagged_means(kwh, fading * (ages % 7 == 0)) - usual
    level = np.nan_to_num(latest).mean(axis=2, keepdims=True) + 0 * usual
    nearby = (np.roll(usual, 1, 2) + np.roll(usual, -1, 2)) / 2 - usual
    temp_c = to_clock(panel.temp_c, panel.days, panel.calendar)[panel.weather_row]
    today = (ages == 0).astype(np.float32)
    weather = []
    for degrees in (HEATING_BELOW_C - temp_c, temp_c - COOLING_ABOVE_C):
        degrees = np.maximum(degrees, 0)
        then = lagged_means(np.where(np.isnan(kwh), np.nan, degrees), fading)
        weather.append((lagged_means(degrees, today) - then) * np.abs(usual))
    departures = np.nan_to_num(np.stack([latest, day_type, weekday, level, nearby, *weather], 1))
    assert departures.shape[-1] == CLOCK_SLOTS
    return Terms(usual, departures, (kwh < 0).any(axis=2) @ (fading > 0).T)
