"""Day rows of the half-hourly mart as dense arrays."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from features.arrays import Floats, Texts
from features.calendar import MAX_PERIODS
from features.panel import Flag
from storage.marts import Marts


def dense_readings(
    marts: Marts, shard: int, first: date, through: date, days: int
) -> tuple[Texts, Floats, NDArray[np.uint8]]:
    """Ids, kWh and flags of the units with a reading from `first` to `through`, over `days`."""
    rows = marts.days(
        "unit_days", first, through, shard, ["unit_id", "local_date", "kwh", "is_estimated"]
    )
    ids = pa.array([], pa.string()) if rows is None else pc.unique(rows["unit_id"]).sort()
    kwh = np.full((len(ids), days, MAX_PERIODS), np.nan, np.float32)
    flags = np.zeros(kwh.shape, np.uint8)
    for batch in [] if rows is None else rows.to_batches():
        unit = pc.index_in(batch["unit_id"], ids).to_numpy()
        day = (batch["local_date"].to_numpy(zero_copy_only=False) - np.datetime64(first)).astype(
            int
        )
        values = slots(batch["kwh"].flatten())
        is_estimated = slots(batch["is_estimated"].flatten().fill_null(False))
        kwh[unit, day] = values
        flags[unit, day] = np.where(is_estimated, Flag.ESTIMATED, np.isfinite(values))
    return ids.to_numpy(zero_copy_only=False), kwh, flags


def slots(flat: pa.Array) -> Floats:
    return np.asarray(flat.to_numpy(zero_copy_only=False).reshape(-1, MAX_PERIODS))


def day_summaries(marts: Marts, first: date, last: date) -> pd.DataFrame:
    """A row for each unit and day, without the readings themselves."""
    types = {
        "unit_id": "str",
        "local_date": "datetime64[ms]",
        "periods": int,
        "known_periods": int,
        "estimated_periods": int,
        "gross_kwh": float,
        "swing_kwh": float,
    }
    rows = marts.days("unit_days", first, last, columns=list(types))
    if rows is None:
        return pd.DataFrame(columns=list(types)).astype(types)
    return rows.to_pandas(date_as_object=False)
