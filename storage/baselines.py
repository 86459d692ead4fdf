"""Each unit's published baseline. These are personal, so they stay in the lake."""

from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from features.arrays import Floats, Texts
from features.calendar import MAX_PERIODS
from features.membership import to_dates
from storage.files import atomic_write, remove, write_text

HINDSIGHT = "hindsight"


def save_baselines(run_folder: Path, shard: int, units: pd.DataFrame, kwh: Floats) -> None:
    """Store a shard's baselines. `kwh` is unit x period, and `units` describes each row."""
    slots = pa.FixedSizeListArray.from_arrays(kwh.astype(np.float32).ravel(), MAX_PERIODS)
    table = pa.Table.from_pandas(units, preserve_index=False).append_column("kwh", slots)
    with atomic_write(_path(run_folder, shard)) as draft:
        pq.write_table(table, draft, compression="zstd", use_dictionary=list(units))


def load_baselines(run_folder: Path, shard: int) -> tuple[pd.DataFrame, Floats] | None:
    """Return what `save_baselines` stored, or None if the run has none for the shard."""
    if not _path(run_folder, shard).exists():
        return None
    table = pq.read_table(_path(run_folder, shard))
    kwh = np.asarray(table["kwh"].combine_chunks().flatten()).reshape(-1, MAX_PERIODS)
    return table.drop_columns("kwh").to_pandas(), kwh


def drop_baselines(run_folder: Path, shard: int) -> None:
    """Delete a shard's baselines, if it has any."""
    remove(_path(run_folder, shard))


def published_kwh(run_folder: Path, shard: int, unit_ids: Texts, basis: Texts) -> Floats:
    """Return a run's baselines as unit x period, NaN for a unit that has none on this basis."""
    kwh = np.full((len(unit_ids), MAX_PERIODS), np.nan, np.float32)
    if stored := load_baselines(run_folder, shard):
        units, stored_kwh = stored
        rows = pd.Index(unit_ids).get_indexer(pd.Index(units["unit_id"]))
        is_kept = (rows >= 0) & (basis[rows] == np.asarray(units.get("basis", ""), object))
        kwh[rows[is_kept]] = stored_kwh[is_kept]
    return kwh


def reading_basis(units: pd.DataFrame, last_read: date) -> Texts:
    """Return a text for each unit that says whose use its readings are, and if net of export.

    A published baseline is paid on only while the unit's basis is the one that it was made on.
    """
    tenant = to_dates(units["tenant_from"])
    basis = np.where(np.isnat(tenant), "", tenant.astype(str)).astype(object)
    basis[to_dates(units["export_from"]) <= np.datetime64(last_read)] += " net of export"
    return basis


def mark_hindsight(run_folder: Path) -> None:
    """Record that the run's day had been metered or settled when the run began."""
    write_text(run_folder / "baselines" / HINDSIGHT, "")


def is_hindsight(run_folder: Path) -> bool:
    """Return whether `mark_hindsight` was called for the run."""
    return (run_folder / "baselines" / HINDSIGHT).exists()


def _path(run_folder: Path, shard: int) -> Path:
    return run_folder / "baselines" / f"shard-{shard:04d}.parquet"
