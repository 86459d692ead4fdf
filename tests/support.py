"""What tests of every layer share."""

import atexit
import contextlib
import io
import json
import multiprocessing
import os
import runpy
import signal
import socket
import subprocess
import sys
import tempfile
import time
import uuid
from dataclasses import dataclass
from datetime import date
from functools import cache
from pathlib import Path
from unittest import mock

import httpx
import numpy as np
import pandas as pd
from typer.main import get_command

from storage.workspace import Workspace

LAST_DAY = date(2025, 2, 9)
PUBLISHED_DAY = date(2025, 2, 4)
# Schedules that never fall due, so that a test's runs are the only ones.
NEVER = {
    f"FLEXCAST_{job}_SCHEDULE": "0 0 29 2 *"
    for job in ("DAILY", "RETRAIN", "DEADLINE", "SCORE_", "PRICES")
}
FLEXCAST = [sys.executable, "-P", "-m", "flexcast"]
multiprocessing.set_forkserver_preload(["pipelines.preload", "tests.preloaded"])
get_command = cache(get_command)  # Typer would build every command's options again at each call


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
        mock.patch.object(sys, "argv", ["flexcast", *map(str, arguments)]),
        mock.patch("typer.main.get_command", get_command),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as exit:
            code = exit.code or 0
    return Result(code, out.getvalue(), err.getvalue())


def forks():
    """What starts a process with the libraries imported: the fork server, or a fork of that."""
    return multiprocessing.get_context("fork" if "tests.preloaded" in sys.modules else "forkserver")


class Command:
    """A command in a process and session of its own, forked with its libraries imported."""

    def __init__(self, *arguments, module="flexcast", **variables):
        self.folder = tempfile.TemporaryDirectory()
        self.out, self.err = (Path(self.folder.name, name) for name in ("out", "err"))
        self.out.touch()
        self.err.touch()
        given = list(map(str, arguments)), os.environ | variables, Path.cwd(), self.out, self.err
        self.process = forks().Process(target=_main, args=(module, *given))
        self.process.start()

    def signal(self, number):
        os.killpg(self.process.pid, number)

    def wait(self):
        self.process.join()
        with self.folder:
            return Result(self.process.exitcode, self.out.read_text(), self.err.read_text())


def _main(module, arguments, variables, cwd, out, err):
    os.setsid()
    signal.signal(signal.SIGINT, signal.default_int_handler)  # as at a terminal
    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(variables)
    for number, path in ((1, out), (2, err)):
        os.dup2(os.open(path, os.O_WRONLY), number)
    sys.argv = ["flexcast", *arguments]
    try:
        runpy.run_module(module, run_name="__main__")
    finally:
        atexit._run_exitfuncs()  # a fork leaves them out, and one closes Airflow's database


def process(*arguments, **variables):
    """Run a command in a process of its own, with these variables added."""
    return Command(*arguments, **variables).wait()


def cold_process(*arguments, **variables):
    """The same in a new interpreter, for variables that Python reads as it starts."""
    command, environment = [*FLEXCAST, *map(str, arguments)], os.environ | variables
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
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


def assert_same_marts(one, other, but=()):
    from storage.marts import Marts

    def rows(marts, name):
        table = marts.table(name).map(lambda v: str(v.tolist()) if hasattr(v, "tolist") else v)
        return table.sort_values(list(table), ignore_index=True)

    one, other = Marts.open(one), Marts.open(other)
    for name in {*one.version.tables, *one.version.partitions} - set(but):
        pd.testing.assert_frame_equal(rows(one, name), rows(other, name), obj=name)


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def wait_for(look, seconds=900, pause=2):
    """The first true thing that `look` returns. A server that is not up yet counts as nothing."""
    began = time.monotonic()
    while True:
        with contextlib.suppress(httpx.TransportError):
            if found := look():
                return found
        waited = time.monotonic() - began
        assert waited < seconds
        time.sleep(min(0.1 + waited / 5, pause))  # each look costs a server some work


@contextlib.contextmanager
def serving(home, **environment):
    """`flexcast serve` as a process of its own. Yields its URL."""
    url = f"http://127.0.0.1:{(port := free_port())}"
    server = Command("serve", "--home", home, "--port", port, **environment)
    try:
        wait_for(
            lambda: not server.process.is_alive() or httpx.get(f"{url}/health", trust_env=False)
        )
        yield url
    finally:
        server.process.terminate()
        server.wait()


def new_key(home, *scopes, days=1):
    options = [f"--scope={scope}" for scope in scopes]
    result = command("keys", "create", uuid.uuid4().hex, "--home", home, "--days", days, *options)
    assert result.code == 0, result.err
    return result.out.strip()


def heat_pump_readings(unit_id, first, days, hours=60, c_per_kwh=40, seed=0):
    """A room that obeys the thermal model, heated to 21 C by day. Returns readings and weather."""
    ts = pd.date_range(first, periods=48 * days, freq="30min", tz="UTC")
    drift = np.random.default_rng(seed).normal(0, 3, days + 1)
    outside_c = 5 + np.interp(np.arange(len(ts)) / 48, range(days + 1), drift)
    keep, room_c, rows = np.exp(-0.5 / hours), 20.0, []
    for hour, temp_c in zip(ts.hour, outside_c, strict=True):
        kwh = 1.0 if room_c < 21 and 6 <= hour < 22 else 0.0
        room_c = keep * room_c + (1 - keep) * (temp_c + 2 + c_per_kwh * kwh)
        rows.append((kwh, room_c, 3 * kwh))
    found = pd.DataFrame(rows, columns=["kwh", "indoor_c", "heat_kwh"]).assign(
        unit_id=unit_id, ts=ts
    )
    return found, pd.DataFrame({"ts": ts, "temp_c": outside_c})
