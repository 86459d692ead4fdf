"""A British climate, forecasts of it, and prices that rise in the cold and fall in the sun."""

from dataclasses import dataclass
from datetime import time

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from features.arrays import Floats
from features.calendar import DAY
from simulator.timeline import DAYS_AHEAD, RandomStreams, Timeline, bump

FORECAST_ISSUED = time(5)
FORECAST_ERROR_C = 1.2
MIDSUMMER, WARMEST_DAY = 172, 205


@dataclass(frozen=True)
class SimulatedWeather:
    """Each array is position x group. `sun` is a solar panel's output as a share of its peak."""

    temp_c: Floats
    forecast_c: Floats
    sun: Floats


def make_weather(timeline: Timeline, groups: int, rng: RandomStreams) -> SimulatedWeather:
    """Return seasonal and daily cycles, plus anomalies that are national and local."""

    def anomaly(topic: str, columns: int, persistence: float) -> Floats:
        """Return a daily AR(1) series of unit variance, interpolated between midnights."""
        shocks = rng(topic).normal(size=(len(timeline.days) + 1, columns))
        daily = lfilter([np.sqrt(1 - persistence**2)], [1, -persistence], shocks, axis=0)
        today, tomorrow = daily[timeline.day_number], daily[timeline.day_number + 1]
        return np.asarray(today + (tomorrow - today) * timeline.clock_hour[:, None] / 24)

    hour, summer = timeline.clock_hour[:, None], timeline.season(MIDSUMMER)[:, None]
    temp_c = (
        8.5
        + 6 * timeline.season(WARMEST_DAY)[:, None]
        + (5 + 2 * summer) * bump(hour, 14.5, 4)
        + 3 * anomaly("temperature", 1, 0.8)
        + 0.8 * anomaly("local temperature", groups, 0.5)
    )
    error = 0.8 * anomaly("forecast", 1, 0.2) + 0.6 * anomaly("local forecast", groups, 0.2)

    half_day_hours = 6 + 2.2 * summer
    height = np.clip(1 - ((hour - 12.5) / half_day_hours) ** 2, 0, None) ** 1.5
    clearness = 0.55 + 0.2 * anomaly("cloud", 1, 0.4) + 0.1 * anomaly("local cloud", groups, 0.2)
    sun = height * (0.6 + 0.3 * summer) * np.clip(clearness, 0.1, 1)
    return SimulatedWeather(temp_c, temp_c + FORECAST_ERROR_C * error, sun)


def weather_table(weather: SimulatedWeather, timeline: Timeline, groups: list[str]) -> pd.DataFrame:
    """Return observations to the last day, and a forecast of each day from the morning before."""

    def rows(temp_c: Floats) -> pd.DataFrame:
        return timeline.long_table("location", groups, temp_c=temp_c.round(1))

    issued = [timeline.calendar.at(day - DAY, FORECAST_ISSUED) for day in timeline.days]
    forecasts = rows(weather.forecast_c[: timeline.through(DAYS_AHEAD)])
    forecasts["issued_at"] = pd.DatetimeIndex(issued)[timeline.day_number].repeat(len(groups))
    return pd.concat([rows(weather.temp_c[: timeline.through(0)]), forecasts], ignore_index=True)


def prices_table(weather: SimulatedWeather, timeline: Timeline, rng: RandomStreams) -> pd.DataFrame:
    """Return spot prices to two days after the last day, and imbalances to the last day."""
    hour = timeline.clock_hour
    shocks = rng("prices").normal(size=(len(hour), 2))
    spot_per_mwh = (
        85
        + 55 * bump(hour, 18, 1.5)
        + 20 * bump(hour, 8, 1.5)
        - 25 * bump(hour, 3.5, 2)
        - 1.5 * weather.temp_c.mean(axis=1)
        - 70 * weather.sun.mean(axis=1)
        + lfilter([3], [1, -0.98], shocks[:, 0])
    )
    imbalance_mwh = lfilter([150], [1, -0.8], shocks[:, 1])
    imbalance_mwh[timeline.through(0) :] = np.nan
    prices = pd.DataFrame({"spot_per_mwh": spot_per_mwh, "imbalance_mwh": imbalance_mwh})
    prices = prices.assign(imbalance_per_mwh=spot_per_mwh + 0.08 * imbalance_mwh).round(2)
    prices.insert(0, "ts", timeline.ts)
    return prices.iloc[: timeline.through(2)]
