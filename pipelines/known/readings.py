"""Day rows of the half-hourly mart as dense arrays."""

from datetime import date

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
from numpy.typing import NDArray

from features.arrays import Floats, Ints, Texts
from features.calendar import MAX_PERIODS
from features.panel import Flag
from storage.marts import Marts

KEY = ["unit_id", "local_date"]


def dense_readings(
    marts: Marts, shard: int, first: date, through: date, days: int
) -> tuple[Texts, Floats, NDArray[np.uint8]]:
    """Ids, kWh and flags of the units with a reading from `first` to `through`, over `days`."""
    rows = marts.days("unit_days", first, through, shard, [*KEY, "kwh", "estimated_periods"])
    ids = pa.array([], pa.string()) if rows is None else pc.unique(rows["unit_id"]).sort()
    kwh = np.full((len(ids), days, MAX_PERIODS), np.nan, np.float32)

    def cells(batch: pa.RecordBatch) -> tuple[Ints, Ints]:
        day = batch["local_date"].to_numpy(zero_copy_only=False) - np.datetime64(first)
        return pc.index_in(batch["unit_id"], ids).to_numpy(), day.astype(int)

    for batch in [] if rows is None else rows.to_batches():
        kwh[cells(batch)] = slots(batch["kwh"].flatten())
    flags = np.isfinite(kwh).view(np.uint8)  # Flag.METERED is 1
    # Estimates are rare, so only the days that have any are read for them.
    if rows is not None and pc.max(rows["estimated_periods"]).as_py():
        has_any = ds.field("estimated_periods") > 0
        marked = marts.days("unit_days", first, through, shard, [*KEY, "is_estimated"], has_any)
        for batch in [] if marked is None else marked.to_batches():
            is_estimated = slots(batch["is_estimated"].flatten().fill_null(False))
            flags[cells(batch)] = np.where(is_estimated, Flag.ESTIMATED, flags[cells(batch)])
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
