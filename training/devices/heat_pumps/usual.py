"""What a heat pump will use if it is left to its own controls."""

import numpy as np

from features.arrays import Floats, Ints
from features.calendar import CLOCK_SLOTS
from training.devices.heat_pumps.thermal import Series, bridged

LEVEL_HALF_LIFE_DAYS, SHAPE_HALF_LIFE_DAYS = 2, 7
HEATING_BELOW_C = 15.5
# The building answers to today's weather and, by this share, to yesterday's.
MEMORY = 0.3


def usual_kwh(series: Series, outside_c: Floats, slots: Ints) -> Floats:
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

    def mean(values: Floats, half_life_days: float) -> Floats:
        weights = is_whole * 0.5 ** (np.arange(kwh.shape[1])[::-1] / half_life_days)
        total = weights.sum(axis=1, keepdims=True)
        weights /= np.where(total > 0, total, np.nan)
        return np.asarray(np.einsum("pd,pd...->p...", weights, values))

    daily_kwh, past_cold_c = kwh.mean(axis=2), cold_c[:, :-1]
    colder_c = past_cold_c - mean(past_cold_c, np.inf)[:, None]
    per_c = np.maximum(mean(colder_c * daily_kwh, np.inf) / (mean(colder_c**2, np.inf) + 0.1), 0)
    level = mean(daily_kwh - per_c[:, None] * past_cold_c, LEVEL_HALF_LIFE_DAYS)
    profile = mean(kwh, SHAPE_HALF_LIFE_DAYS)
    profile /= np.maximum(profile.mean(axis=1, keepdims=True), 1e-9)
    return np.asarray(np.maximum(level + per_c * cold_c[:, -1], 0)[:, None] * profile[:, slots])
