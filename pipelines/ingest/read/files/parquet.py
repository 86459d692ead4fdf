"""Parquet files."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from pipelines.ingest.read.files.grid import BATCH_CELLS, CellBatch, CellGrid


def open_parquet(path: Path) -> CellGrid:
    schema = pq.read_schema(path)

    def read() -> Iterator[CellBatch]:
        done = 0
        with pq.ParquetFile(path, pre_buffer=False, buffer_size=1 << 20) as file:
            for batch in file.iter_batches(max(1, BATCH_CELLS // max(1, len(schema)))):
                batch.validate(full=True)
                yield CellBatch(list(map(_plain, batch.columns)), np.arange(len(batch)) + done + 1)
                done += len(batch)

    return CellGrid(schema.names, read, {"file": "Parquet"})


def _plain(cells: pa.Array) -> pa.Array:
    if pa.types.is_timestamp(cells.type):
        return cells.cast(pa.timestamp("us", cells.type.tz and "UTC"), safe=False)
    if pa.types.is_float64(cells.type):
        return cells
    try:
        # By way of text, a 32-bit 0.2 stays 0.2 and does not become 0.20000000298.
        return cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.array([None if cell is None else str(cell) for cell in cells.to_pylist()], "str")
