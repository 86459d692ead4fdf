"""Time and memory to read a large CSV of simulated readings, against DuckDB's own conversion.

python -m benchmarks.read_csv --rows 50000000 [--form london]
"""

import multiprocessing
import resource
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from enum import StrEnum
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import typer


class Layout(StrEnum):
    """The form of the file."""

    CLEAN = "clean"
    LONDON = "london"


# The headers of the id, time and energy, and the spelling of the time.
SPELLINGS = {
    Layout.CLEAN: ("unit_id", "ts", "kwh", "%Y-%m-%dT%H:%M:%SZ"),
    Layout.LONDON: ("LCLid", "DateTime", "KWH/hh (per half hour)", "%d/%m/%Y %H:%M:%S"),
}


def write_csv(path: Path, rows: int, layout: Layout) -> None:
    """Write a year of half hours for each of as many homes as make `rows`."""
    import duckdb

    from features.calendar import CLOCK_SLOTS, PERIOD_MINUTES

    year = 365 * CLOCK_SLOTS
    unit_id, ts, kwh, pattern = SPELLINGS[layout]
    duckdb.execute("set enable_progress_bar = false")
    readings: Any = duckdb.sql(f"""
        select
            printf('MAC%06d', range // {year}) as "{unit_id}",
            strftime(
                timestamp '2024-01-01' + to_minutes(range % {year} * {PERIOD_MINUTES}), '{pattern}'
            ) as "{ts}",
            hash(range) % 2000 / 1000 as "{kwh}"
        from range({rows})
    """)
    readings.to_csv(str(path))


def with_duckdb(path: Path, out: Path) -> None:
    """Convert the file to Parquet with DuckDB alone."""
    import duckdb

    duckdb.execute("set enable_progress_bar = false")
    duckdb.execute("copy (from read_csv($1)) to $2 (format parquet)", [str(path), str(out)])


def with_flexcast(path: Path, out: Path) -> None:
    """Convert the file to Parquet with our reader."""
    from pipelines.ingest.read import read_file

    read_file(path, out, table="readings", timezone="Europe/London")


def measure(convert: Callable[[Path, Path], None], path: Path) -> tuple[float, ...]:
    """Return wall seconds, CPU seconds and peak MB, imports included, then the rows and kWh."""
    out, began = path.with_suffix(".parquet"), time.perf_counter()
    convert(path, out)
    wall, used = time.perf_counter() - began, resource.getrusage(resource.RUSAGE_SELF)
    import duckdb

    totals = duckdb.execute("select count(#2), sum(#3) from read_parquet(?)", [str(out)]).fetchall()
    out.unlink()
    return wall, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024, *totals[0]


def main(
    rows: int = 5_000_000,
    form: Layout = Layout.CLEAN,
    scratch: Annotated[Path | None, typer.Option(help="Needs 50 bytes a row.")] = None,
) -> None:
    """Print the time and memory that each conversion takes."""
    # A process for each step, so that each has its own peak of memory.
    spawning = multiprocessing.get_context("spawn")
    with (
        TemporaryDirectory(dir=scratch) as folder,
        ProcessPoolExecutor(1, spawning, max_tasks_per_child=1) as fresh,
    ):
        path = Path(folder) / "readings.csv"
        fresh.submit(write_csv, path, rows, form).result()
        print(f"{rows:,} simulated rows in the {form} form, {path.stat().st_size / 1e9:.2f} GB")
        alone = fresh.submit(measure, with_duckdb, path).result()
        ours = fresh.submit(measure, with_flexcast, path).result()
    for name, (wall, cpu, peak, count, kwh) in {"DuckDB": alone, "flexcast": ours}.items():
        print(f"{name:9}{wall:6.1f} s wall{cpu:7.1f} s CPU{peak:6.0f} MB", end="")
        print(f"  {count:,} rows, {kwh:,.1f} kWh")
    print(f"ratio    {ours[0] / alone[0]:6.2f}   wall{ours[1] / alone[1]:7.2f}   CPU")


if __name__ == "__main__":
    typer.run(main)
