"""A simulated portfolio's first load and daily cycles, by task, with the peak memory of all.

Each task stands beside the time that this disk takes to read and write as many bytes, which needs
Linux. `--beside` names another checkout, which takes turns with this one on the same files.
From the ninth cycle on, the monitor has a whole week of publications to score, as in service.
Last comes a payment run of the ten latest events, after one that has closed those before.

python -m benchmarks.scale [--homes 100000] [--days 120] [--cycles 10] [--folder SCRATCH]
    [--beside CHECKOUT]
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import time
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory, TemporaryFile

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import typer

from features.calendar import DAY, Calendar
from simulator import simulate
from storage.settlements import SettlementStore
from storage.workspace import Workspace

HERE = Path(__file__).resolve().parent.parent
LAST_DAY = date(2025, 2, 9)
CORRECTED_SHARE, CORRECTED_DAYS_AGO = 0.01, 5
CLOSED_EVENTS = 10
TASK = re.compile(r"^(\S+) .*\[DAG TEST\] (starting|end task) task_id=(\S+)", re.MULTILINE)
COUNTERS = ["s", "CPU s", "read MB", "written MB"]
PROBE_MB = 256


def main(
    homes: int = 100_000,
    days: int = 120,
    cycles: int = 10,
    folder: Path | None = None,
    beside: Path | None = None,
) -> None:
    """Print what each task takes, for the first load and for the mean of the later days."""
    checkouts = {"home": HERE} | ({"beside": beside.resolve()} if beside else {})
    with TemporaryDirectory(dir=folder) as scratch:
        root, loaded_to = Path(scratch).resolve(), LAST_DAY - cycles * DAY
        simulate(root / "first", homes=homes, days=days + cycles, seed=1, last_day=LAST_DAY)
        later = [loaded_to + (n + 1) * DAY for n in range(cycles)]
        hold_back(root, later)
        print(f"{homes:,} simulated homes, {days} days; {psutil.cpu_count()} cores", flush=True)
        tables: dict[str, list[pd.DataFrame]] = {name: [] for name in checkouts}
        for data, day in [("first", loaded_to), *((str(day), day) for day in later)]:
            for name, checkout in checkouts.items():
                job = time_daily_job(checkout, root / name, root / data, day + 2 * DAY)
                tables[name].append(job)
        time_payment_run(root / "home")
        rates = disk_mb_per_second(root)
        print(f"The disk reads {rates.iloc[0]:,.0f} MB/s and writes {rates.iloc[1]:,.0f} MB/s.")
        for title, runs in (("The first load", slice(1)), ("A later day", slice(1, None))):
            ours, *others = (_mean(each[runs]) for each in tables.values())
            ours["disk s"] = (ours[rates.index] / rates).sum(axis=1)
            table = pd.concat(
                [ours, *(o[COUNTERS[:2]].add_prefix("beside ") for o in others)], axis=1
            )
            print(f"\n{title}\n{table.round(1).to_string(na_rep='')}")
        size = sum(path.stat().st_size for path in (root / "home").rglob("*") if path.is_file())
        print(f"The workspace takes {size / 1e9:.1f} GB.")


def hold_back(root: Path, days: list[date]) -> None:
    """Move each of the last days to a folder of its own, and add some late corrections to it."""
    at = Calendar().at
    for day in days:
        (root / str(day)).mkdir()
        shutil.copy(root / "first" / "SIMULATED.txt", root / str(day))
    # Devices' cycles are known a day sooner than readings.
    for table, column, lead in (("readings", "ts", 0 * DAY), ("runs", "start", DAY)):
        later: dict[date, list[pa.Table]] = {day: [] for day in days}
        for path in sorted((root / "first" / table).iterdir()):
            rows, when = pq.read_table(path), pc.field(column)
            pq.write_table(rows.filter(when < at(days[0] + lead)), path)
            for day in days:
                later[day].append(
                    rows.filter((when >= at(day + lead)) & (when < at(day + lead + DAY)))
                )
                if table == "readings":
                    then = day - CORRECTED_DAYS_AGO * DAY
                    old = rows.filter((when >= at(then)) & (when < at(then + DAY)))
                    old = old.slice(0, int(CORRECTED_SHARE * len(old)))
                    more = pc.multiply(old["kwh"], 1.1).cast(old["kwh"].type)
                    later[day].append(old.set_column(old.column_names.index("kwh"), "kwh", more))
        for day, parts in later.items():
            pq.write_table(pa.concat_tables(parts), root / str(day) / f"{table}.parquet")


def time_daily_job(checkout: Path, home: Path, data: Path, day: date) -> pd.DataFrame:
    """Run the daily job, and return the `COUNTERS` of each task, of Airflow itself and of all."""
    arguments = "run", f"--home={home}", f"--data={data}", f"--date={day}"
    samples = measure(f"{home.name}, {data.name}", checkout, *arguments)
    log = max(home.glob("lake/runs/*/airflow.log")).read_text(errors="replace")
    stamps, edges, tasks = map(np.array, zip(*TASK.findall(log), strict=True))
    instants = [datetime.fromisoformat(stamp).timestamp() for stamp in stamps]
    at_edges = pd.DataFrame({c: np.interp(instants, samples["s"], samples[c]) for c in COUNTERS})
    signed = at_edges.mul(np.where(edges == "starting", -1, 1), axis=0)
    table, whole = signed.groupby(tasks, sort=False).sum(), samples.iloc[-1] - samples.iloc[0]
    table.loc["Airflow itself"] = whole - table.sum()
    table.loc["all"] = whole
    return table


def time_payment_run(home: Path) -> None:
    """Close a payment run of the latest events."""
    workspace = Workspace.open(home)
    days = [each.last_day(workspace.calendar) for each in SettlementStore(workspace).all_latest()]
    arguments = ["payments", "close", f"--home={home}", "--format=csv"]
    if earlier := days[:-CLOSED_EVENTS]:
        measure(f"close of {len(earlier)} events", HERE, *arguments, f"--through={earlier[-1]}")
    name = f"close of {len(days) - len(earlier)} events"
    measure(name, HERE, *arguments, f"--through={LAST_DAY}")


def measure(name: str, checkout: Path, *arguments: str) -> pd.DataFrame:
    """Run a checkout's command, print its time and memory, and return its rising `COUNTERS`."""
    command = [sys.executable, "-P", "-m", "flexcast", *arguments]
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    rows, peak = [[time.time(), 0, 0, 0]], 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, env=environment) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess, psutil.AccessDenied):
                parent = psutil.Process(run.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
                rows.append([time.time(), *np.sum(list(map(_used, family)), axis=0)])
            time.sleep(0.2)
    if run.returncode:
        raise typer.Exit(run.returncode)
    rows.append([time.time(), *rows[-1][1:]])
    print(f"{name}: {rows[-1][0] - rows[0][0]:.0f} s, {peak / 1e9:.1f} GB", flush=True)
    return pd.DataFrame(rows, columns=COUNTERS)


def disk_mb_per_second(folder: Path) -> pd.Series:
    """Return how fast one large file is read from the disk, not from memory, and written to it."""
    content = os.urandom(PROBE_MB * 10**6)
    with TemporaryFile(dir=folder) as file:
        began = time.perf_counter()
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
        writing = time.perf_counter() - began
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        began = time.perf_counter()
        os.pread(file.fileno(), len(content), 0)
        reading = time.perf_counter() - began
    return PROBE_MB / pd.Series([reading, writing], COUNTERS[2:])


def _used(process: psutil.Process) -> list[float]:
    """Return the CPU seconds, and the MB read and written, of a process and its ended children."""
    moved = process.io_counters()
    return [sum(process.cpu_times()[:4]), moved.read_chars / 1e6, moved.write_chars / 1e6]


def _mean(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Return each task's mean over some runs. A run that skipped it counts as nothing."""
    return pd.concat(tables).groupby(level=0, sort=False).sum() / len(tables)


if __name__ == "__main__":
    typer.run(main)
