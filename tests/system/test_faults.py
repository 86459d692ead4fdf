"""The night's faults. In each, readers keep a whole publication and the next run recovers."""

import os
import shutil
import socket
import subprocess
from pathlib import Path
from unittest import mock

import pytest
import sqlalchemy as sa

from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from tests.support import (
    PUBLISHED_DAY,
    Command,
    command,
    free_port,
    process,
    readings,
    wait_for,
    write_portfolio,
)

pytestmark = pytest.mark.system

AS_ROOT_OF_MOUNTS = ["unshare", "--map-root-user", "--mount"]


def run(home):
    return process("run", "--home", home, "--date", PUBLISHED_DAY)


def test_mlflow_is_away_and_then_postgresql_crashes_during_a_publication(
    published_workspace, postgres, tmp_path
):
    serving = ServingDatabase(published_workspace)
    champion = serving.record()["demand_model"].split("/")[0]
    with socket.socket() as away, mock.patch.dict(os.environ):
        away.bind(("127.0.0.1", 0))  # ours, and not listening
        os.environ["FLEXCAST_MLFLOW_URI"] = f"http://127.0.0.1:{away.getsockname()[1]}"
        os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] = "0"
        assert (result := run(published_workspace.home)).code == 0, result.err
    assert serving.record()["demand_model"] == "bl01/fallback"
    assert "MLflow could not be reached" in " ".join(serving.record()["flags"])
    assert len(serving.read("offers", PUBLISHED_DAY)) > 0

    database, home = postgres("secret-word", free_port()), tmp_path / "restored"
    command("backup", tmp_path / "all.tar", "--home", published_workspace.home)
    os.environ["FLEXCAST_DATABASE_URL"] = database.url
    assert (restored := command("restore", tmp_path / "all.tar", "--home", home)).code == 0, (
        restored.err
    )
    serving = ServingDatabase(Workspace.open(home))
    before = serving.read("demand", PUBLISHED_DAY)

    # This lock stops the publication after it has deleted the old demand rows.
    blocker = serving.engine.connect()
    blocker.exec_driver_sql("lock table offers in share mode")
    waiting = sa.text("select count(*) from pg_locks where not granted")
    interrupted = Command("run", "--home", home, "--date", PUBLISHED_DAY)
    wait_for(lambda: blocker.scalar(waiting) or not interrupted.process.is_alive())
    assert serving.read("demand", PUBLISHED_DAY).equals(before)
    database.crash()
    result = interrupted.wait()
    blocker.invalidate()
    said = result.err
    assert result.code == 1
    assert "serving database" in said
    assert "Traceback" not in said
    assert "secret-word" not in said

    database.start()
    assert serving.read("demand", PUBLISHED_DAY).equals(before)
    assert run(home).code == 0
    assert list(serving.runs()["status"]) == ["superseded", "superseded", "failed", "published"]
    record = serving.record()
    assert (record["demand_model"].split("/")[0], record["flags"]) == (champion, [])
    assert command("erase", "home-000001", "--yes", "--home", home).code == 0


@pytest.fixture
def small_disk(tmp_path):
    """Yields the id of a process for which `tmp_path / "disk"` is a disk of 100 MB."""
    if subprocess.run([*AS_ROOT_OF_MOUNTS, "true"], check=False).returncode:
        pytest.skip("this machine lets no user mount a small disk")
    script = "mkdir disk && mount -t tmpfs -o size=100m small disk && echo mounted && cat"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*AS_ROOT_OF_MOUNTS, "sh", "-c", script], cwd=tmp_path, **pipes) as shell:
        assert shell.stdout.readline()
        yield shell.pid


def test_the_disk_fills_during_a_run(published_workspace, small_disk, tmp_path):
    def start(*arguments):
        options = "--home", tmp_path / "disk" / "home", "--date", PUBLISHED_DAY
        return Command(small_disk, *arguments, *options, module="tests.system.with_mounts")

    disk = Path(f"/proc/{small_disk}/cwd/disk")
    shutil.copytree(published_workspace.home, disk / "home")
    late = write_portfolio(tmp_path / "late", readings=readings("home-000001", "2025-01-20", [0.4]))
    before = start("show", "demand").wait().out
    running = start("run", "--data", late)
    wait_for(
        lambda: "quality" in running.err.read_text() or not running.process.is_alive(), pause=0.1
    )
    with (disk / "filler").open("wb") as filler:
        subprocess.run(["cat", "/dev/zero"], stdout=filler, check=False)
    full = running.wait()
    assert (full.code, "is full" in full.err, "Traceback" in full.err) == (1, True, False), full.err

    (disk / "filler").unlink()
    assert start("show", "demand").wait().out == before != ""
    again = start("run", "--data", late).wait()
    assert (again.code, "1 already loaded" in again.err) == (0, True), again.err
