"""Readings finer than half an hour, and nominations, read one day at a time."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Floats
from features.calendar import DAY, Calendar
from market.baselines.meters import MINUTE, PERIOD_MINUTES
from market.baselines.resample import implied_steps, on_grid
from storage.marts import Marts


def fine_kwh(
    marts: Marts, calendar: Calendar, shard: int, ids: pd.Index, day: date, step_minutes: int
) -> Floats:
    columns = ["unit_id", "ts", "step_minutes", "kwh", "load_id"]
    found = marts.days("fine_readings", day, day, shard, columns)
    if found is None:
        return np.full((len(ids), _minutes_in(day, calendar) // step_minutes), np.nan)
    rows = _placed(found.sort_by("load_id").to_pandas(), ids, day, calendar)
    return on_grid(rows, len(ids), _minutes_in(day, calendar), step_minutes)


def nominated_kwh(
    marts: Marts, calendar: Calendar, ids: pd.Index, day: date, step_minutes: int
) -> Floats:
    is_that_day = (ds.field("ts") >= calendar.at(day)) & (ds.field("ts") < calendar.at(day + DAY))
    rows = _placed(marts.table("nominations", is_that_day), ids, day, calendar)
    steps = implied_steps(rows["unit"].to_numpy(int), rows["minute"].to_numpy(int))
    minutes = _minutes_in(day, calendar)
    return on_grid(rows.assign(step_minutes=steps), len(ids), minutes, step_minutes)


def _placed(rows: pd.DataFrame, ids: pd.Index, day: date, calendar: Calendar) -> pd.DataFrame:
    rows = rows.assign(
        unit=ids.get_indexer(rows["unit_id"]), minute=(rows["ts"] - calendar.at(day)) // MINUTE
    )
    return rows[rows["unit"] >= 0]


def _minutes_in(day: date, calendar: Calendar) -> int:
    return calendar.periods(day) * PERIOD_MINUTES
