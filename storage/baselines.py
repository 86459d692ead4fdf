"""Each unit's published baseline. These are personal, so they stay in the lake."""

from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from features.arrays import Floats, Texts
from features.calendar import MAX_PERIODS
from storage.files import written_whole


def save_baselines(run_folder: Path, shard: int, units: pd.DataFrame, kwh: Floats) -> None:
    """`kwh` is unit x period; `units` says what each row counted towards."""
    slots = pa.FixedSizeListArray.from_arrays(kwh.astype(np.float32).ravel(), MAX_PERIODS)
    table = pa.Table.from_pandas(units, preserve_index=False).append_column("kwh", slots)
    with written_whole(_path(run_folder, shard)) as draft:
        pq.write_table(table, draft, compression="zstd")


def load_baselines(run_folder: Path, shard: int) -> tuple[pd.DataFrame, Floats] | None:
    if not _path(run_folder, shard).exists():
        return None
    table = pq.read_table(_path(run_folder, shard))
    return table.drop_columns("kwh").to_pandas(), _kwh(table)


def baselines_of(run_folder: Path, shard: int, unit_ids: Texts) -> Floats:
    """Unit x period, NaN for a unit that has none."""
    kwh = np.full((len(unit_ids), MAX_PERIODS), np.nan, np.float32)
    if _path(run_folder, shard).exists():
        table = pq.read_table(_path(run_folder, shard), columns=["unit_id", "kwh"])
        rows = pd.Index(unit_ids).get_indexer(table["unit_id"].to_pandas())
        kwh[rows[rows >= 0]] = _kwh(table)[rows >= 0]
    return kwh


def _kwh(table: pa.Table) -> Floats:
    return np.asarray(table["kwh"].combine_chunks().flatten()).reshape(-1, MAX_PERIODS)


def _path(run_folder: Path, shard: int) -> Path:
    return run_folder / "baselines" / f"shard-{shard:04d}.parquet"
