"""DuckDB, for the sorts and joins that may not fit in memory."""

import glob
import os
from collections.abc import Iterable
from pathlib import Path

import duckdb

FEW_THREADS = "set threads = 4"  # in a large sort, each thread needs its own share of the memory


def open_engine(scratch: Path) -> duckdb.DuckDBPyConnection:
    """Return a connection in UTC that spills to the folder `scratch` past 1 GB of memory."""
    limits = {"memory_limit": "1GB", "temp_directory": str(scratch / "spill")}
    engine = duckdb.connect(config={**limits, "autoinstall_known_extensions": False})
    return engine.execute("set TimeZone = 'UTC'; set enable_progress_bar = false")


def read_parquet(
    engine: duckdb.DuckDBPyConnection, paths: Iterable[Path]
) -> duckdb.DuckDBPyRelation:
    """Return the rows of some files. Each row also has a `file_index` and a `file_row_number`."""
    # DuckDB takes a path for a glob, and a folder called `a=b` for a column.
    patterns = [glob.escape(os.fspath(path)) for path in paths]
    return engine.read_parquet(patterns, hive_partitioning=False, union_by_name=True)
