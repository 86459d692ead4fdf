"""The processor time of bids, on a copy of a small workspace whose homes are repeated.

python -m benchmarks.bid_speed WORKSPACE    # with a day published, such as the demo's

Each table that has rows for single homes is scaled. The places stay as they are, so only the times
mean anything, and not the volumes.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import redirect_stderr, redirect_stdout
from datetime import date
from io import StringIO
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
import typer

from features.calendar import DAY
from flexcast.commands.bids import bid
from flexcast.commands.options import WorkspaceOptions
from storage.marts import Marts, Partition, commit_version
from storage.raw import range_days
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace


def main(home: Path, homes: int = 100_000) -> None:
    """Print the least of three times for each kind of bid, and one for a new process."""
    with TemporaryDirectory() as folder:
        workspace = Workspace.open(Path(shutil.copytree(home, Path(folder, "home"))))
        day, run_id = max(ServingDatabase(workspace).published().items())
        scale(run := RunFiles(workspace, run_id), day, homes)
        events = Marts.open(workspace).table("events").sort_values("start_ts")
        opt_in = events.query("enrolment == 'opt_in'")["event_id"].iloc[-1]

        def report(name: str, window: str = "17:00-19:00", **terms: object) -> None:
            seconds = []
            for _ in range(3):
                began = time.process_time()
                with redirect_stdout(StringIO()), redirect_stderr(StringIO()):
                    bid(WorkspaceOptions(home=str(workspace.home)), window, **terms)  # type: ignore[arg-type]
                seconds.append(time.process_time() - began)
            print(f"{name}: {min(seconds):.2f} s", flush=True)

        report("The published day")
        report(
            "A week later, across midnight", "23:00-01:00", day=day + 7 * DAY, direction="turn_up"
        )
        report("By the rules of dfs", product="dfs")
        report("For the homes that opted in", event=opt_in, day=day)
        before = os.times()
        command = ["-m", "flexcast", "bid", "--window=17:00-19:00", f"--home={workspace.home}"]
        subprocess.run([sys.executable, *command], check=True, capture_output=True)
        print(f"A new process: {sum(os.times()[2:4]) - sum(before[2:4]):.2f} s")
        header = run.folder / "outlook" / "header.json"
        header.write_text(json.dumps([*json.loads(header.read_text())[:2], 0]))
        report("With new readings from every home")


def scale(run: RunFiles, day: date, homes: int) -> None:
    """Repeat the units of the first shard until the run and the marts have that many."""
    marts, size = Marts.open(run.workspace), run.workspace.settings.units_per_shard
    baselines = pq.read_table(run.folder / "baselines" / "shard-0000.parquet")
    each, shards = -(-size // len(baselines)), range(-(-homes // size))
    for shard in shards:
        path = run.folder / "baselines" / f"shard-{shard:04d}.parquet"
        pq.write_table(repeated(baselines, each, shard * each), path, compression="zstd")
    lists = [*marts.paths("participation"), *marts.paths("event_units")]
    for path in [*lists, *run.folder.glob("outlook/*.parquet")]:
        pq.write_table(repeated(pq.read_table(path), each * len(shards)), path)
    # Every shard reads the same file of readings, which takes as long as one of its own.
    first = day - (range_days(len(shards)) - 1) * DAY
    rows = repeated(marts.days("unit_days", first, day, 0), each)
    pq.write_table(rows, marts.root / "scaled.parquet", compression="zstd")
    parts = [Partition(shard=n, range_start=first, files=["scaled.parquet"]) for n in shards]
    marts.version.partitions["unit_days"] = parts
    commit_version(run.workspace, marts.version)


def repeated(table: pa.Table, times: int, first: int = 0) -> pa.Table:
    """Return each row that many times, with a number from `first` added to its `unit_id`."""
    row, number = np.divmod(np.arange(len(table) * times), times)
    table, numbers = table.take(row), pa.array(first + number).cast(pa.string())
    ids = pc.binary_join_element_wise(table["unit_id"].cast(pa.string()), numbers, "-")
    return table.set_column(table.column_names.index("unit_id"), "unit_id", ids)


if __name__ == "__main__":
    typer.run(main)
