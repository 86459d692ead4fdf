"""Rows of energy at any step, laid on a day's grid at another."""

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from features.calendar import PERIOD_MINUTES

HOUR_MINUTES = 60


def on_grid(rows: pd.DataFrame, units: int, day_minutes: int, step_minutes: int) -> Floats:
    """Return kWh as unit x step, NaN for a step that the rows cover only in part.

    Rows have `unit` (a position), `minute` (of the day), `step_minutes` and `kwh`. Each is even
    within its interval, and a later row replaces an earlier one's minutes.
    """
    lengths = rows["step_minutes"].to_numpy(int)
    row = np.arange(len(rows)).repeat(lengths)
    minute = rows["minute"].to_numpy(int)[row] + np.arange(len(row))
    minute -= (lengths.cumsum() - lengths)[row]
    is_in_day = (minute >= 0) & (minute < day_minutes)
    row, minute = row[is_in_day], minute[is_in_day]
    latest = np.full((units, day_minutes), -1)
    np.maximum.at(latest, (rows["unit"].to_numpy(int)[row], minute), row)
    by_minute = np.append(rows["kwh"].to_numpy(float) / lengths, np.nan)[latest]
    return np.asarray(by_minute.reshape(units, day_minutes // step_minutes, step_minutes).sum(2))


def implied_steps(series: Ints, minute: Ints) -> Ints:
    """Return each row's step in minutes, for series that do not state one.

    It is the longest step on whose grid all of a series lies. Rows on the hour are half hours
    unless two are an hour apart.
    """
    if not len(series):
        return np.zeros(0, int)
    order = np.lexsort((minute, series))
    is_first = np.append(True, np.diff(series[order]) != 0)
    firsts = np.flatnonzero(is_first)
    step = np.gcd(np.gcd.reduceat(minute[order], firsts), HOUR_MINUTES)
    is_an_hour_on = ~is_first & (np.diff(minute[order], prepend=0) == HOUR_MINUTES)
    is_hourly = np.logical_or.reduceat(is_an_hour_on, firsts)
    step[(step == HOUR_MINUTES) & ~is_hourly] = PERIOD_MINUTES
    steps = np.empty(len(series), int)
    steps[order] = step[is_first.cumsum() - 1]
    return steps
