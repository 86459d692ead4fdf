"""What homes use and generate with no event. Arrays are position x home, in kWh."""

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, PERIOD_HOURS
from simulator.timeline import RandomStreams, Timeline, bump
from simulator.weather import SimulatedWeather

HEATING_BELOW_C = 15.5
STANDBY_SHARE = 0.25
SPIKE_KWH = 0.45


def household_kwh(
    homes: pd.DataFrame, timeline: Timeline, weather: SimulatedWeather, rng: RandomStreams
) -> Floats:
    """Return a standby load, plus habits that vary by day and half hour, plus short spikes."""
    size = (len(timeline.ts), len(homes))
    daily_kwh = homes["daily_kwh"].to_numpy(np.float32)
    is_working = timeline.is_working[timeline.day_number].astype(int)
    habit = _habits(homes, rng)[is_working, timeline.clock_slot]

    heating_degrees = np.clip(HEATING_BELOW_C - weather.temp_c, 0, None).astype(np.float32)
    scale = rng("mood").lognormal(-0.02, 0.2, (len(timeline.days), len(homes))).astype(np.float32)
    usual_kwh = habit * ((1 - STANDBY_SHARE) * daily_kwh * scale)[timeline.day_number]
    usual_kwh *= (0.88 + 0.02 * heating_degrees)[:, homes["group"]]

    # Seven tenths of the habit comes steadily, and three tenths in spikes.
    steady = 0.45 + 0.25 * rng("noise").standard_exponential(size, np.float32)
    is_spike = rng("spikes").random(size, np.float32) < usual_kwh * (0.3 / SPIKE_KWH)
    spike_kwh = SPIKE_KWH * (0.4 + 0.6 * rng("spike size").standard_exponential(size, np.float32))
    standby_kwh = STANDBY_SHARE * daily_kwh / CLOCK_SLOTS
    return np.asarray(standby_kwh + usual_kwh * steady + is_spike * spike_kwh)


def heat_pump_kwh(
    homes: pd.DataFrame, timeline: Timeline, weather: SimulatedWeather, rng: RandomStreams
) -> Floats:
    """Return heat loss over a coefficient of performance that falls with outdoor temperature."""
    owners = np.flatnonzero(homes["has_heat_pump"])
    temp_c = weather.temp_c[:, homes["group"].to_numpy()[owners]]
    loss_kw_per_c = rng("heat loss").uniform(0.12, 0.28, len(owners))
    heat_kw = loss_kw_per_c * np.clip(HEATING_BELOW_C - temp_c, 0, None) + 0.25
    hour = timeline.clock_hour[:, None]
    timer = 0.75 + 0.6 * bump(hour, 6.5, 1.5) + 0.5 * bump(hour, 17.5, 2.5)
    cycling = rng("cycling").uniform(0.7, 1.3, temp_c.shape)
    kwh = np.zeros((len(timeline.ts), len(homes)), np.float32)
    kwh[:, owners] = PERIOD_HOURS * heat_kw * timer * cycling / (2.7 + 0.07 * temp_c)
    return kwh


def solar_kwh(homes: pd.DataFrame, weather: SimulatedWeather, rng: RandomStreams) -> Floats:
    """Return what each home's solar panels generate."""
    peak_kw = rng("panels").uniform(2, 4.5, len(homes)) * homes["has_solar"].to_numpy()
    sun = weather.sun.astype(np.float32)[:, homes["group"]]
    return np.asarray(PERIOD_HOURS * sun * peak_kw.astype(np.float32))


def _habits(homes: pd.DataFrame, rng: RandomStreams) -> Floats:
    """Return shares of a working day's use, as (non-working, working) x clock slot x home."""
    hour = (np.arange(CLOCK_SLOTS)[:, None] + 0.5) * PERIOD_HOURS
    rises, dines = rng("habits").normal([[7.5], [18.5]], 0.7, (2, len(homes)))
    daytime = np.where(homes["segment"] == "retired", 0.55, 0.2)
    evening = bump(hour, dines, 1.4) + 0.6 * bump(hour, dines + 3, 1.5) + 0.05
    working = 0.6 * bump(hour, rises, 1) + daytime * bump(hour, 13, 3) + evening
    resting = 0.5 * bump(hour, rises + 1.7, 1.3) + 0.65 * bump(hour, 13, 3) + 0.9 * evening
    return np.asarray(np.stack([resting, working]) / working.sum(axis=0), np.float32)
