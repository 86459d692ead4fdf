"""Read devices' own meters, at the finest step that they have."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.calendar import HALF_HOUR, PERIOD_MINUTES, days_between
from pipelines.inputs import ForecastInputs
from pipelines.inputs.readings import period_array

COLUMNS = ["unit_id", "ts", "step_minutes", "kwh", "indoor_c", "heat_kwh"]


def device_readings(
    inputs: ForecastInputs, units: pd.DataFrame, first: date, last: date
) -> pd.DataFrame:
    """Return `COLUMNS`, from fine readings on the days that have them, and else by half hour."""
    is_wanted = ds.field("unit_id").isin(units["unit_id"].tolist())
    days = days_between(first, last)
    midnights = pd.Series([inputs.calendar.at(day) for day in days], days)
    parts = [pd.DataFrame(columns=COLUMNS)]
    for shard in units["shard"].dropna().astype(int).unique():
        coarse = inputs.marts.days("unit_days", first, last, shard, where=is_wanted)
        if coarse is None or not len(coarse):
            continue
        fine = inputs.marts.days("fine_readings", first, last, shard, where=is_wanted)
        keys = coarse.select(["unit_id", "local_date"]).to_pandas()
        kwh = period_array(coarse["kwh"].combine_chunks().flatten())
        is_used = np.isfinite(kwh)
        if fine is not None and len(rows := fine.to_pandas()):
            # A day may be fine in part only, and is then taken from its half hours.
            minutes = rows.groupby(list(keys))["step_minutes"].sum()
            covered = minutes.reindex(pd.MultiIndex.from_frame(keys)).fillna(0).to_numpy()
            is_fine = covered >= PERIOD_MINUTES * is_used.sum(axis=1) - 60
            is_used &= ~is_fine[:, None]
            parts.append(rows.merge(keys[is_fine])[COLUMNS])
        row, period = np.nonzero(is_used)
        ts = pd.DatetimeIndex(midnights[keys["local_date"]])[row] + period * pd.Timedelta(HALF_HOUR)
        columns = {"unit_id": keys["unit_id"].array[row], "ts": ts, "kwh": kwh[is_used]}
        parts.append(pd.DataFrame(columns).assign(step_minutes=PERIOD_MINUTES))
    types = {"unit_id": "str", "ts": "datetime64[us, UTC]"} | dict.fromkeys(COLUMNS[2:], float)
    return pd.concat([part.reindex(columns=COLUMNS).astype(types) for part in parts])
