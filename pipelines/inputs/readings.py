"""The half-hourly mart, which has a row for each unit and day, as dense arrays."""

from datetime import date
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from features.arrays import Bools, Floats, Ints, Texts
from features.calendar import MAX_PERIODS
from features.panel import ReadingFlag
from features.threads import thread_map
from storage.marts import PARTITIONED, Marts

BATCH_ROWS = 4096  # few enough to be decoded in the processor's cache


def dense_readings(
    marts: Marts,
    shard: int | None,
    first: date,
    through: date,
    days: int,
    only: Texts | None = None,
) -> tuple[Texts, Floats, NDArray[np.uint8]]:
    """Return the ids, kWh and flags of the units with a reading from `first` to `through`.

    kWh and flags are unit x day x period, over `days` days from `first`. With no `shard`, the units
    are a random sample of the whole portfolio. If `only` lists some ids, the others are left out.
    """
    mart = "sample_days" if shard is None else "unit_days"
    paths = marts.day_paths(mart, first, through, shard)

    def read_keys(path: Path) -> tuple[pa.Array, Ints, Bools]:
        with pq.ParquetFile(path) as file:
            rows = file.read(["unit_id", "local_date"], use_threads=False)
        unit_ids = rows["unit_id"].combine_chunks().cast(pa.string())
        day = (rows["local_date"].to_numpy() - np.datetime64(first)).astype(int)
        is_wanted = (day >= 0) & (day <= (through - first).days)
        if only is not None:
            is_wanted &= np.asarray(pc.is_in(unit_ids, pa.array(only, pa.string())))
        return unit_ids.filter(is_wanted), day[is_wanted], is_wanted

    keys = dict(zip(paths, thread_map(read_keys, paths), strict=True))
    ids = pc.unique(pa.chunked_array([key[0] for key in keys.values()], pa.string())).sort()
    kwh = np.full((len(ids) * days, MAX_PERIODS), np.nan, np.float32)
    flags = np.zeros(kwh.shape, np.uint8)

    def place(path: Path) -> None:
        unit_ids, day, is_wanted = keys[path]
        places, start = np.full(len(is_wanted), -1), 0
        places[is_wanted] = pc.index_in(unit_ids, ids).to_numpy().astype(int) * days + day
        with pq.ParquetFile(path) as file:
            for rows in file.iter_batches(BATCH_ROWS, None, ["kwh", "is_estimated"], False):
                at, start = places[start : start + len(rows)], start + len(rows)
                row_kwh, row_flags = (each[at >= 0] for each in _dense(*rows.columns))
                kwh[at[at >= 0]], flags[at[at >= 0]] = row_kwh, row_flags

    thread_map(place, paths)
    shape = len(ids), days, MAX_PERIODS
    return ids.to_numpy(zero_copy_only=False), kwh.reshape(shape), flags.reshape(shape)


def _dense(listed_kwh: pa.Array, listed_estimates: pa.Array) -> tuple[Floats, NDArray[np.uint8]]:
    """Return the kWh and flags of some day rows, as row x period."""
    kwh = period_array(listed_kwh.flatten().fill_null(np.nan)).astype(np.float32)
    flags = np.isfinite(kwh).view(np.uint8)  # ReadingFlag.METERED is 1
    has_estimates = np.flatnonzero(listed_estimates.is_valid())
    row, period = np.nonzero(period_array(listed_estimates.flatten().fill_null(False)))
    flags[has_estimates[row], period] = ReadingFlag.ESTIMATED
    return kwh, flags


def period_array(flat: pa.Array) -> Floats:
    """Return the flattened lists of some day rows as row x period."""
    return np.asarray(flat.to_numpy(zero_copy_only=False).reshape(-1, MAX_PERIODS))


def day_summaries(marts: Marts, first: date, last: date, shard: int) -> pd.DataFrame:
    """Return each unit's counts and totals for each day, without the readings themselves."""
    counts = ["periods", "known_periods", "estimated_periods"]
    columns = ["unit_id", "local_date", *counts, "gross_kwh", "swing_kwh"]
    rows = marts.days("unit_days", first, last, shard, columns)
    rows = rows or PARTITIONED["unit_days"].empty_table().select(columns)
    return cast(pd.DataFrame, rows.to_pandas(date_as_object=False))
