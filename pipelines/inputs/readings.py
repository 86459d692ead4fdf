"""The half-hourly mart, which has a row for each unit and day, as dense arrays."""

from datetime import date
from functools import partial
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from features.arrays import Floats, Ints, Texts
from features.calendar import MAX_PERIODS
from features.panel import ReadingFlag
from features.threads import thread_map
from storage.marts import PARTITIONED, Marts


class DayRows(NamedTuple):
    unit_ids: pa.Array
    day: Ints
    kwh: Floats  # row x period
    flags: NDArray[np.uint8]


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
    read = partial(_read_days, first=first, days=(through - first).days + 1, only=only)
    files = thread_map(read, marts.day_paths(mart, first, through, shard))
    ids = pc.unique(pa.chunked_array([file.unit_ids for file in files], pa.string())).sort()
    kwh = np.full((len(ids), days, MAX_PERIODS), np.nan, np.float32)
    flags = np.zeros(kwh.shape, np.uint8)

    def place(file: DayRows) -> None:
        cells = pc.index_in(file.unit_ids, ids).to_numpy(), file.day
        kwh[cells], flags[cells] = file.kwh, file.flags

    thread_map(place, files)
    return ids.to_numpy(zero_copy_only=False), kwh, flags


def _read_days(path: Path, first: date, days: int, only: Texts | None) -> DayRows:
    with pq.ParquetFile(path) as file:
        rows = file.read(["unit_id", "local_date", "kwh", "is_estimated"], use_threads=False)
    if only is not None:
        rows = rows.filter(pc.field("unit_id").isin(only))
    day = (rows["local_date"].to_numpy() - np.datetime64(first)).astype(int)
    if not (is_wanted := (day >= 0) & (day < days)).all():
        rows, day = rows.filter(is_wanted), day[is_wanted]
    unit_ids, _, listed_kwh, listed_estimates = (column.combine_chunks() for column in rows.columns)
    kwh = period_array(listed_kwh.flatten().cast(pa.float32()))
    flags = np.isfinite(kwh).view(np.uint8)  # ReadingFlag.METERED is 1
    has_estimates = np.flatnonzero(listed_estimates.is_valid())
    row, period = np.nonzero(period_array(listed_estimates.flatten().fill_null(False)))
    flags[has_estimates[row], period] = ReadingFlag.ESTIMATED
    return DayRows(unit_ids.cast(pa.string()), day, kwh, flags)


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
