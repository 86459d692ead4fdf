import json
import os
from datetime import UTC, datetime
from unittest import mock

import pyarrow.parquet as pq
import pytest

from features.calendar import DAY
from pipelines.forecast.demand import forecast_shard, total_demand
from pipelines.ingest.loading import ingest
from pipelines.outcome import (
    check_deadline,
    end_abandoned_run,
    finished_day,
    has_succeeded,
    record_failure,
    report_failure,
    resume,
    start_run,
)
from pipelines.publish.publish import publish_day
from pipelines.publish.retention import prune
from pipelines.quality.gate import check
from pipelines.train.models import DEMAND, pinned
from pipelines.transform.build import transform
from storage.compaction import compact
from storage.errors import BadInputError, FlexcastError
from storage.marts import Marts
from storage.raw import RawLake
from storage.registry import Registry
from storage.runs import Run, RunFiles, current_task
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from tests.support import PUBLISHED_DAY, command, free_port, readings, write_portfolio

pytestmark = pytest.mark.slow


def doctor(home):
    os.environ.update(FLEXCAST_AIRFLOW_PORT=str(free_port()), FLEXCAST_API__PORT=str(free_port()))
    result = command("doctor", "--home", home, "--format", "json")
    return result.code, {row["check"]: row["state"] for row in json.loads(result.out)}


def test_a_corrupt_model_gives_bl01_flagged_and_the_doctor_names_it(published_workspace, heard):
    workspace = Workspace.open(published_workspace.home)
    assert doctor(workspace.home)[0] == 0
    last = RunFiles(workspace, ServingDatabase(workspace).record()["run_id"])
    version = pinned(last, DEMAND)
    path = Registry(workspace).files(version) / "shard-0000" / "fit.json"
    path.write_text(path.read_text().replace("2", "3"))
    code, states = doctor(workspace.home)
    assert (code, states["models"], states["marts"]) == (1, "broken", "ok")

    run = Run.begin(workspace, start_run(workspace, "daily"), PUBLISHED_DAY, Marts.open(workspace))
    run.save_json(f"models/{DEMAND}", vars(version))
    check(run)
    forecast_shard(run, 0)
    total_demand(run)
    publish_day(run)
    record = ServingDatabase(workspace).record()
    assert (record["run_id"], record["demand_model"]) == (run.id, "bl01/fallback")
    assert "fit.json is damaged" in " ".join(record["notes"])
    assert run.load("demand")["kwh"].sum() == pytest.approx(
        last.load("demand")["kwh"].sum(), rel=0.25
    )
    assert [body["alert"] for body in heard] == ["degraded"]


def test_a_failed_a_refused_and_a_late_run_each_reach_the_webhook(simulated_workspace, heard):
    workspace = Workspace.open(simulated_workspace.home)
    lost = start_run(workspace, "daily", dag_run=("flexcast_daily", "lost"))
    stalled = start_run(workspace, "daily", dag_run=("flexcast_daily", "stalled"))
    end_abandoned_run(workspace, "flexcast_daily", "lost")
    report_failure(workspace, "flexcast_daily", "lost")
    assert ServingDatabase(workspace).run(stalled)["status"] == "running"
    stalled = Run.begin(workspace, stalled, PUBLISHED_DAY + 12 * DAY, Marts.open(workspace))
    with pytest.raises(BadInputError), record_failure(workspace, stalled.id):
        check(stalled)
    report_failure(workspace, "flexcast_daily", "stalled")
    with pytest.raises(FlexcastError, match="for 2025-07-03, and the deadline"):
        check_deadline(workspace, datetime(2025, 7, 1, 23, 30, tzinfo=UTC))
    assert [body["alert"] for body in heard] == ["failed", "quality", "late"]
    assert "Airflow ended" in ServingDatabase(workspace).run(lost)["error"]


def test_a_restored_back_up_shows_the_same_and_needs_no_original(published_workspace, tmp_path):
    home, archive, copy = published_workspace.home, tmp_path / "all.tar", tmp_path / "restored"
    shown = command("show", "flexibility", "--home", home, "--format", "csv").out
    assert command("backup", archive, "--home", home).code == 0
    assert command("restore", archive, "--home", home).code == 2
    home.rename(tmp_path / "gone")
    assert command("restore", archive, "--home", copy).code == 0
    assert command("show", "flexibility", "--home", copy, "--format", "csv").out == shown
    assert doctor(copy)[0] == 0
    archive.write_bytes(archive.read_bytes()[:200_000])
    assert (
        "not a whole flexcast back-up" in command("restore", archive, "--home", tmp_path / "x").err
    )


def test_an_erased_home_is_in_no_file_and_does_not_come_back(published_workspace, tmp_path):
    home = published_workspace.home
    device = ServingDatabase(published_workspace).read("offers", PUBLISHED_DAY)["unit_id"][0]
    unit_id = device[: len("home-000000")]

    def holders():
        def holds(path):
            if path.suffix == ".parquet":
                return (
                    unit_id
                    in pq.ParquetFile(path)
                    .read()
                    .to_pandas()
                    .reset_index()
                    .select_dtypes("str")
                    .to_csv()
                )
            return any(unit_id.encode(code) in path.read_bytes() for code in ("utf-8", "utf-32-le"))

        return [path for path in home.rglob("*") if path.is_file() and holds(path)]

    assert command("report", "--home", home).code == 0
    assert home / "quality.html" in holders()
    assert len(holders()) > 10
    (task_log := home / "cluster" / "logs" / "attempt=1.log").parent.mkdir(parents=True)
    task_log.write_text(f"suspended {unit_id}")
    cluster = {"FLEXCAST_AIRFLOW_URI": "http://127.0.0.1", "AIRFLOW_HOME": str(home / "cluster")}
    with mock.patch.dict(os.environ, cluster, FLEXCAST_HOME=str(home)):
        assert command("erase", unit_id, "--yes").code == 0
    assert holders() == []
    again = write_portfolio(
        tmp_path / "again", readings=readings(unit_id, "2025-02-10", [0.2] * 48)
    )
    ingest(published_workspace, [again]).raise_refusals()
    transform(published_workspace)
    assert holders() == []
    assert doctor(home)[0] == 0
    assert command("erase", "nobody", "--yes", "--home", home).code == 2


def test_compaction_keeps_every_row_and_its_source(simulated_workspace, tmp_path):
    for n in range(8):
        folder = write_portfolio(
            tmp_path / str(n), readings=readings("home-000001", "2025-02-01", [n / 8] * 2)
        )
        ingest(simulated_workspace, [folder])
    transform(simulated_workspace)
    before = RawLake(simulated_workspace).latest("readings").reset_index(drop=True)
    assert compact(simulated_workspace) >= 7
    assert RawLake(simulated_workspace).latest("readings").reset_index(drop=True).equals(before)


def test_old_results_go_but_the_latest_stays(published_workspace):
    serving = ServingDatabase(published_workspace)
    old = serving.record()["run_id"]
    prune(published_workspace, PUBLISHED_DAY + 200 * DAY)
    assert list(serving.published()) == [PUBLISHED_DAY]
    serving.publish(start_run(published_workspace, "daily"), later := PUBLISHED_DAY + 200 * DAY, {})
    prune(published_workspace, later)
    assert (list(serving.published()), serving.run(old)["status"]) == ([later], "pruned")
    assert not RunFiles(published_workspace, old).has("demand")


def test_an_airflow_run_keeps_its_day_after_its_files_are_pruned(published_workspace):
    serving, dag_run = ServingDatabase(published_workspace), ("flexcast_daily", "manual")
    old = RunFiles(published_workspace, start_run(published_workspace, "daily", dag_run=dag_run))
    old.save_json("choice", "bl01")
    serving.publish(old.id, day := PUBLISHED_DAY + 20 * DAY, {})
    serving.publish(start_run(published_workspace, "daily"), later := day + 200 * DAY, {})
    prune(published_workspace, later)
    assert old.load_json("choice") is None
    assert finished_day(published_workspace, *dag_run) == day


def test_a_task_that_is_tried_again_undoes_only_its_own_flags_and_failure(tmp_path):
    workspace = Workspace.open(tmp_path, create=True)
    run, serving = RunFiles(workspace, start_run(workspace, "daily")), ServingDatabase(workspace)
    for task in ("monitor", "settle"):
        current_task.set(task)
        run.flag("mlflow", task)
        with pytest.raises(BadInputError), record_failure(workspace, run.id):
            raise BadInputError(task)
    for task, flags, status in (("monitor", ["settle"], "refused"), ("settle", [], "running")):
        current_task.set(task)
        resume(workspace, run.id)
        assert (run.flags(), serving.run(run.id)["status"]) == (flags, status)
    assert not has_succeeded(workspace, run.id)
    serving.publish(run.id, PUBLISHED_DAY, {})
    assert has_succeeded(workspace, run.id)
