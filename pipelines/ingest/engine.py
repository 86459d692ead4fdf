"""DuckDB, for the sorts and joins that may not fit in memory."""

from pathlib import Path

import duckdb

FEW_THREADS = "set threads = 4"  # in a large sort, each thread needs its own share of the memory


def open_engine(scratch: Path) -> duckdb.DuckDBPyConnection:
    """Return a connection in UTC that spills to the folder `scratch` past 1 GB of memory."""
    limits = {"memory_limit": "1GB", "temp_directory": str(scratch / "spill")}
    engine = duckdb.connect(config={**limits, "autoinstall_known_extensions": False})
    return engine.execute("set TimeZone = 'UTC'; set enable_progress_bar = false")
