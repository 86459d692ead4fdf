"""What tests of every layer share."""

import contextlib
import io
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from datetime import date
from unittest import mock

import pandas as pd

from storage.workspace import Workspace

LAST_DAY = date(2025, 2, 9)
PUBLISHED_DAY = date(2025, 2, 4)
FLEXCAST = [sys.executable, "-P", "-m", "flexcast"]


@dataclass(frozen=True)
class Result:
    code: int
    out: str
    err: str

    @property
    def rows(self):
        """What a successful command printed with `--format json`."""
        assert self.code == 0, self.err
        return pd.DataFrame(json.loads(self.out))


def command(*arguments):
    """Run a command in this process. One that runs a DAG needs `process`."""
    from flexcast.cli import main

    out, err, code = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.dict(os.environ),
        mock.patch.object(sys, "argv", ["flexcast", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit:
            code = exit.code or 0
    return Result(code, out.getvalue(), err.getvalue())


def process(*arguments, **options):
    done = subprocess.run(
        [*FLEXCAST, *map(str, arguments)], capture_output=True, text=True, check=False, **options
    )
    return Result(done.returncode, done.stdout, done.stderr)


def write_portfolio(folder, **tables):
    """Each table is a frame, or the text of a CSV file."""
    folder.mkdir(parents=True, exist_ok=True)
    for name, rows in tables.items():
        if isinstance(rows, str):
            (folder / f"{name}.csv").write_text(rows)
        else:
            rows.to_parquet(folder / f"{name}.parquet", index=False)
    return folder


def load_workspace(home, folder):
    """Ingest a folder and build the marts. dbt takes some ten seconds, so share the result."""
    from pipelines.ingest.loading import ingest
    from pipelines.transform.build import transform

    workspace = Workspace.open(home, create=True)
    ingest(workspace, [folder]).raise_refusals()
    transform(workspace)
    return workspace


def readings(unit_id, start, kwh, minutes=30):
    """Consecutive readings from `start`, in UTC."""
    times = pd.date_range(start, periods=len(kwh), freq=f"{minutes}min", tz="UTC")
    return pd.DataFrame({"unit_id": unit_id, "ts": times, "kwh": list(kwh)})


def assert_same_marts(one, other):
    from storage.marts import Marts

    def rows(marts, name):
        table = marts.table(name).map(lambda v: str(v.tolist()) if hasattr(v, "tolist") else v)
        return table.sort_values(list(table), ignore_index=True)

    one, other = Marts.open(one), Marts.open(other)
    for name in [*one.version.tables, *one.version.partitions]:
        pd.testing.assert_frame_equal(rows(one, name), rows(other, name), obj=name)
