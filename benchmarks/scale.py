"""A simulated portfolio's first load and daily cycles, by stage, with the peak memory of all.

From the ninth cycle on, the monitor has a whole week of publications to score, as in service.
Last comes a payment run of the ten latest events, after one that has closed those before.

python -m benchmarks.scale [--homes 100000] [--days 120] [--cycles 10] [--folder SCRATCH]
"""

import contextlib
import os
import re
import shutil
import subprocess
import sys
import time
from collections import defaultdict
from datetime import date, datetime
from pathlib import Path
from tempfile import TemporaryDirectory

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

LAST_DAY = date(2025, 2, 9)
CORRECTED_SHARE, CORRECTED_DAYS_AGO = 0.01, 5
CLOSED_EVENTS = 10
TASK = re.compile(r"^(\S+) .*\[DAG TEST\] (starting|end task) task_id=(\S+)", re.MULTILINE)


def main(
    homes: int = 100_000, days: int = 120, cycles: int = 10, folder: Path | None = None
) -> None:
    """Print the seconds that each task takes, for the first load and for each later day."""
    with TemporaryDirectory(dir=folder) as scratch:
        root, home, loaded_to = Path(scratch), Path(scratch, "home"), LAST_DAY - cycles * DAY
        simulate(root / "first", homes=homes, days=days + cycles, seed=1, last_day=LAST_DAY)
        hold_back(root, [loaded_to + (n + 1) * DAY for n in range(cycles)])
        print(f"{homes:,} simulated homes, {days} days; {psutil.cpu_count()} cores", flush=True)
        columns = {"first load": time_daily_job(home, root / "first", loaded_to + 2 * DAY)}
        for n in range(1, cycles + 1):
            day = loaded_to + n * DAY
            columns[f"cycle {n}"] = time_daily_job(home, root / str(day), day + 2 * DAY)
        columns["close"] = time_payment_run(home)
        print(pd.DataFrame(columns).round(1).to_string(na_rep=""))
        size = sum(path.stat().st_size for path in home.rglob("*") if path.is_file())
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


def time_daily_job(home: Path, data: Path, day: date) -> dict[str, float]:
    """Run the daily job, and return the seconds of each task with the totals from `measure`."""
    totals = measure(data.name, "run", f"--home={home}", f"--data={data}", f"--date={day}")
    log = max(home.glob("lake/runs/*/airflow.log")).read_text(errors="replace")
    seconds = defaultdict[str, float](float)
    for stamp, edge, task in TASK.findall(log):
        instant = datetime.fromisoformat(stamp).timestamp()
        seconds[task] += -instant if edge == "starting" else instant
    return {**seconds, "Airflow itself": totals["all, s"] - sum(seconds.values()), **totals}


def time_payment_run(home: Path) -> dict[str, float]:
    """Close a payment run of the latest events, and return the totals from `measure`."""
    workspace = Workspace.open(home)
    days = [each.last_day(workspace.calendar) for each in SettlementStore(workspace).all_latest()]
    arguments = ["payments", "close", f"--home={home}", "--format=csv"]
    if earlier := days[:-CLOSED_EVENTS]:
        measure(f"close of {len(earlier)} events", *arguments, f"--through={earlier[-1]}")
    name = f"close of {len(days) - len(earlier)} events"
    return measure(name, *arguments, f"--through={LAST_DAY}")


def measure(name: str, *arguments: str) -> dict[str, float]:
    """Run a command, and return its seconds, CPU seconds and its processes' peak memory in GB."""
    command = [sys.executable, "-m", "flexcast", *arguments]
    began, peak, cpu_before = time.perf_counter(), 0, _children_cpu_seconds()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
        while run.poll() is None:
            with contextlib.suppress(psutil.NoSuchProcess):
                parent = psutil.Process(run.pid)
                family = [parent, *parent.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.2)
    if run.returncode:
        raise typer.Exit(run.returncode)
    total, cpu = time.perf_counter() - began, _children_cpu_seconds() - cpu_before
    print(f"{name}: {total:.0f} s, {peak / 1e9:.1f} GB", flush=True)
    return {"all, s": total, "CPU, s": cpu, "peak, GB": peak / 1e9}


def _children_cpu_seconds() -> float:
    return os.times().children_user + os.times().children_system


if __name__ == "__main__":
    typer.run(main)
