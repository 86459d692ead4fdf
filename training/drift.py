"""Find a lasting shift in a portfolio's use, with Page's cumulative sum (CUSUM).

The level of use is cleared of the weather and the calendar, and compared with its own recent mean.
Every step is in units of the portfolio's own noise, so one limit serves a portfolio of any size.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import DAY, Calendar
from features.weather import TEMPERATURE
from training.demand.terms import COOLING_ABOVE_C, HEATING_BELOW_C

HISTORY_DAYS, MIN_DAYS = 182, 28
# The latest days are judged, so they take no part in the fit or in the measure of noise.
JUDGED_DAYS = 7
SMOOTHING = 0.15  # the weight of the latest day in the expected level
# In standard deviations: the CUSUM's allowance k, and the value at which a day is clipped.
ALLOWANCE, MAX_DEPARTURE = 1.5, 3.5
# In a very steady portfolio, a shift too small to matter would otherwise raise an alarm.
MIN_NOISE = 0.02
RIDGE = 10.0  # each driver's effect is shrunk as if by this many days on which it had none
MAD_TO_SD, HUBER_SD = 1.4826, 1.345
ITERATIONS = 5


@dataclass(frozen=True)
class DailyUse:
    """Use on consecutive days from `first_day`, and what explains it."""

    first_day: date
    kwh: Floats  # unit x day, NaN where the day does not count
    drivers: Floats  # day x driver, NaN where unknown


@dataclass(frozen=True)
class ChartPoint:
    """The CUSUM at the end of a day. It is negative for a fall."""

    day: date
    cusum: float
    since: date  # when it last left zero
    change_pct: float  # in use since then, against what was expected


def drivers_of_use(
    days: list[date], calendar: Calendar, weather: Mapping[str, Floats], units_at: Ints
) -> Floats:
    """Return day x driver. Weather is location x day x period, and is weighted by `units_at`."""
    means = {}
    for name, values in weather.items():
        by_place = np.ma.masked_invalid(values[:, : len(days)]).mean(axis=2)
        means[name] = np.ma.filled(np.ma.average(by_place, axis=0, weights=units_at), np.nan)
    temp_c = means.pop(TEMPERATURE.name)
    heating_c = np.maximum(HEATING_BELOW_C - temp_c, 0)
    season = 2 * np.pi * np.array([day.timetuple().tm_yday for day in days]) / 365.25
    return np.column_stack(
        [
            heating_c,
            np.append(np.nan, heating_c[:-1]),
            np.maximum(temp_c - COOLING_ABOVE_C, 0),
            *(values for values in means.values() if np.isfinite(values).any()),
            [not calendar.is_working(day) for day in days],
            [day.weekday() == 6 for day in days],
            np.sin(season),
            np.cos(season),
        ]
    )


def cusum_chart(use: DailyUse, last: date, limit: float) -> list[ChartPoint]:
    """Return a point for each day that counts, from what was read by `last`.

    With z the day's departure from the expected level, rise = max(0, rise + z - `ALLOWANCE`), and
    likewise for a fall (Page, 1954). The expected level is held while either sum is above zero, so
    that it cannot absorb a shift. Once a sum passes `limit`, both restart at the new level.
    """
    end = (last - use.first_day).days + 1
    days = np.arange(max(end - HISTORY_DAYS, 0), end)
    level = log_level(use.kwh[:, days])
    days, level = days[np.isfinite(level)], level[np.isfinite(level)]
    if (fitted := int((days < end - JUDGED_DAYS).sum())) < MIN_DAYS - JUDGED_DAYS:
        return []
    level, noise = _without_drivers(level, use.drivers[days], fitted)
    dates = [use.first_day + int(day) * DAY for day in days]
    expected, points = float(np.median(level[:JUDGED_DAYS])), []
    sums, starts = np.zeros(2), np.zeros(2, int)  # for a rise, and for a fall
    for at, value in enumerate(level):
        departure = np.clip((value - expected) / noise, -MAX_DEPARTURE, MAX_DEPARTURE)
        starts[sums == 0] = at
        sums = np.maximum(sums + np.array([departure, -departure]) - ALLOWANCE, 0)
        side = sums.argmax()
        shifted = float(level[starts[side] : at + 1].mean())
        cusum, change_pct = sums[side] * (-1) ** side, 100 * math.expm1(shifted - expected)
        points.append(ChartPoint(dates[at], float(cusum), dates[starts[side]], change_pct))
        if sums[side] > limit:
            expected, sums = shifted, np.zeros(2)
        elif not sums.any():
            expected += SMOOTHING * (value - expected)
    return points


def log_level(kwh: Floats) -> Floats:
    """Return the log of each day's use over what the units that were read usually use.

    It fits use = the unit's size x the day's level, so units that join or leave are no shift. A day
    is NaN if under half of the recent days' use was read.
    """
    is_read, kwh = np.isfinite(kwh).astype(np.float32), np.nan_to_num(kwh)
    level = np.ones(kwh.shape[1], np.float32)
    for _ in range(ITERATIONS):
        usual_kwh = kwh.sum(axis=1) / np.maximum(is_read @ level, 1e-9)
        read_kwh = usual_kwh @ is_read
        level = kwh.sum(axis=0) / np.maximum(read_kwh, 1e-9)
    typical = pd.Series(read_kwh).rolling(MIN_DAYS, min_periods=1).median().to_numpy()
    return np.log(np.where((level > 0) & (read_kwh >= typical / 2), level, np.nan), dtype=float)


def _without_drivers(level: Floats, drivers: Floats, fitted: int) -> tuple[Floats, float]:
    """Return the level less the drivers' effect, and its noise, from the first `fitted` days.

    Departures from recent means are regressed with Huber's weights, so that an earlier shift or a
    holiday distorts neither.
    """
    table = pd.DataFrame(np.column_stack([level, drivers])).ffill().bfill().fillna(0)
    departures = (table - table.ewm(alpha=SMOOTHING).mean().shift()).to_numpy()[1:fitted]
    y, x = departures[:, 0], departures[:, 1:]
    size = np.maximum(np.sqrt((x**2).mean(axis=0)), 1e-3)
    x, weight = x / size, np.ones(len(y))
    for _ in range(ITERATIONS):
        gram = x.T * weight @ x + RIDGE * np.eye(x.shape[1])
        effects = np.linalg.solve(gram, x.T * weight @ y)
        errors = np.abs(y - x @ effects)
        noise = max(MAD_TO_SD * float(np.median(errors)), MIN_NOISE)
        weight = 1 / np.maximum(errors / (HUBER_SD * noise), 1)
    # Errors on the fitted days are smaller than those on later ones (the final prediction error).
    noise *= math.sqrt((len(y) + x.shape[1]) / max(len(y) - x.shape[1], 1))
    return level - table.to_numpy()[:, 1:] @ (effects / size), noise
