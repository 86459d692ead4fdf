"""Runs that are killed, and runs that meet."""

import signal
import time

import pandas as pd
import pytest

from storage.raw import RawLake
from storage.serving.publications import ServingDatabase
from tests.pipelines.settle.payments.homes import Provider
from tests.support import PUBLISHED_DAY, Command, process, readings, write_portfolio

pytestmark = pytest.mark.system

# A file that shows each stage to be under way.
SIGNS = {
    "ingest": "scratch/ingest",
    "transform": "scratch/transform/*/marts/*",
    "publish": "lake/runs/*/assets.parquet",
}
STOPS = signal.SIGINT, signal.SIGTERM, signal.SIGKILL


def publication(workspace):
    serving = ServingDatabase(workspace)
    tables = [serving.read(name, PUBLISHED_DAY) for name in ("demand", "flexibility", "offers")]
    return [len(rows) for rows in tables], set(pd.concat(tables)["run_id"])


def correction(folder):
    return write_portfolio(folder, readings=readings("home-000001", "2025-01-20", [0.4]))


def test_killed_runs_and_then_two_at_once_leave_one_whole_publication(
    published_workspace, tmp_path
):
    home = published_workspace.home
    sizes, run_ids = publication(published_workspace)
    arguments = "run", "--home", home, "--date", PUBLISHED_DAY, "--data", correction(tmp_path / "x")

    for (stage, sign), how in zip(SIGNS.items(), STOPS, strict=True):
        before = set(home.glob(sign))
        run = Command(*arguments)
        while set(home.glob(sign)) <= before:
            assert run.process.is_alive(), f"{stage}: {run.wait().err}"
            time.sleep(0.03)
        run.signal(how)
        assert run.wait().code == -how, stage
        assert publication(published_workspace) == (sizes, run_ids), stage

    write_portfolio(tmp_path / "x", readings=readings("home-000001", "2025-01-21", [0.4, 0.5]))
    for run in [Command(*arguments) for _ in "ab"]:
        assert (result := run.wait()).code == 0, result.err
    records = ServingDatabase(published_workspace).runs()
    statuses = ["superseded", *["failed"] * len(SIGNS), "superseded", "published"]
    assert list(records["status"]) == statuses
    assert publication(published_workspace) == (sizes, {records["run_id"].iloc[-1]})
    kept = [load.rows_kept for load in RawLake(published_workspace).loads]
    assert (kept.count(1), kept.count(2)) == (1, 1)  # each correction was loaded once


def test_a_bid_for_a_day_that_is_not_published_keeps_nothing(published_workspace):
    provider = Provider(published_workspace.home)
    before = provider.files()
    arguments = ["--date", "2025-02-03", "--window", "17:00-19:00", "--format", "json"]
    assert len(process("bid", "--home", provider.home, *arguments).rows) == 12
    assert provider.files() == before
