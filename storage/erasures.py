"""The record that units were erased, which keeps a later file from bringing them back."""

import hashlib
import json
import secrets
from datetime import UTC, datetime
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from features.arrays import Bools
from storage.files import atomic_write, read_json, write_text
from storage.workspace import Workspace

FILE = "erasures.json"
PSEUDONYM = "[erased-"
ID_COLUMNS = ("unit_id", "parent_unit_id", "home_id", "buddy_unit_id")


def record_erasure(workspace: Workspace, unit_ids: list[str]) -> None:
    """Record that these units were erased now. Only salted digests of their ids are kept."""
    record = _read(workspace)
    digests = [_digest(record, unit_id) for unit_id in unit_ids]
    record["erasures"].append({"at": f"{datetime.now(UTC):%FT%TZ}", "digests": digests})
    write_text(workspace.shared / FILE, json.dumps(record, indent=1))


def count_erasures(workspace: Workspace) -> int:
    """Return how many erasures have been recorded."""
    return len(_read(workspace)["erasures"])


def erased_among(workspace: Workspace, unit_ids: set[str]) -> list[str]:
    """Return those of the ids that have been erased."""
    record = _read(workspace)
    digests = {digest for erasure in record["erasures"] for digest in erasure["digests"]}
    return [each for each in unit_ids if digests and _digest(record, each) in digests]


def pseudonyms(workspace: Workspace, ids: list[str]) -> dict[str, str]:
    """Return the pseudonym of each erased id, for payments and consents that must be kept."""
    record = _read(workspace)
    return {each: f"{PSEUDONYM}{_digest(record, each)[:12]}]" for each in ids}


def is_pseudonym(ids: pd.Series) -> Bools:
    """Return whether each id is the pseudonym of an erased one."""
    return np.asarray(ids.astype("str").str.startswith(PSEUDONYM), bool)


def drop_erased(workspace: Workspace, path: Path) -> None:
    """Rewrite a Parquet file without the rows of any unit that has been erased."""
    if count_erasures(workspace):
        with pq.ParquetFile(path) as file:
            batches = file.iter_batches(columns=_id_columns(file))
            columns = (column for batch in batches for column in batch.columns)
            ids = {each for column in columns for each in pc.unique(column).to_pylist() if each}
        drop_units(path, erased_among(workspace, ids))


def drop_units(path: Path, unit_ids: list[str]) -> int:
    """Rewrite a Parquet file without these units' rows, and return how many there were."""

    def is_theirs(batch: pa.RecordBatch) -> pa.Array:
        found = (pc.is_in(batch[name].cast(pa.string()), erased) for name in columns)
        return reduce(pc.or_, found)

    with path.open("rb") as stream, pq.ParquetFile(stream) as file:  # so a store's is not copied
        columns, erased = _id_columns(file), pa.array(unit_ids, pa.string())
        batches = file.iter_batches(columns=columns) if columns and unit_ids else []
        if rows := sum(is_theirs(batch).true_count for batch in batches):
            with (
                atomic_write(path) as draft,
                pq.ParquetWriter(draft, file.schema_arrow, compression="zstd") as writer,
            ):
                for batch in file.iter_batches(500_000):
                    writer.write_batch(batch.filter(pc.invert(is_theirs(batch))))
    return int(rows)


def _id_columns(file: pq.ParquetFile) -> list[str]:
    return [name for name in ID_COLUMNS if name in file.schema_arrow.names]


def _read(workspace: Workspace) -> Any:
    return read_json(workspace.shared / FILE, {"salt": secrets.token_hex(16), "erasures": []})


def _digest(record: dict[str, Any], unit_id: str) -> str:
    return hashlib.sha256(f"{record['salt']}{unit_id}".encode()).hexdigest()
