"""Readings finer than half an hour, and nominations, read one day at a time."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Floats
from features.calendar import DAY, PERIOD_MINUTES, Calendar
from market.baselines.meters import MINUTE
from market.baselines.resample import implied_steps, on_grid
from storage.marts import Marts


@dataclass(frozen=True)
class ShardDayReader:
    """Each method returns one day's kWh as unit x step, NaN where there is none."""

    marts: Marts
    calendar: Calendar
    shard: int
    unit_ids: pd.Index

    def fine_kwh(self, day: date, step_minutes: int) -> Floats:
        columns = ["unit_id", "ts", "step_minutes", "kwh", "load_id"]
        minutes = self.calendar.periods(day) * PERIOD_MINUTES
        if (table := self.marts.days("fine_readings", day, day, self.shard, columns)) is None:
            return np.full((len(self.unit_ids), minutes // step_minutes), np.nan)
        rows = self._with_positions(table.sort_by("load_id").to_pandas(), day)
        return on_grid(rows, len(self.unit_ids), minutes, step_minutes)

    def nominated_kwh(self, day: date, step_minutes: int) -> Floats:
        start, end = self.calendar.at(day), self.calendar.at(day + DAY)
        rows = self.marts.table("nominations", (ds.field("ts") >= start) & (ds.field("ts") < end))
        rows = self._with_positions(rows, day)
        steps = implied_steps(rows["unit"].to_numpy(int), rows["minute"].to_numpy(int))
        rows = rows.assign(step_minutes=steps)
        return on_grid(rows, len(self.unit_ids), (end - start) // MINUTE, step_minutes)

    def _with_positions(self, rows: pd.DataFrame, day: date) -> pd.DataFrame:
        unit = self.unit_ids.get_indexer(pd.Index(rows["unit_id"]))
        minute = (rows["ts"] - self.calendar.at(day)) // MINUTE
        return rows.assign(unit=unit, minute=minute)[unit >= 0]
