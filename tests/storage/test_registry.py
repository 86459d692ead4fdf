import os
import shutil
import subprocess
import sys
import tomllib
from datetime import date
from pathlib import Path

import httpx
import pandas as pd
import pytest

from storage.mlflow_plugin import file_repository
from storage.model_files import Interface
from storage.registry import Registry
from storage.seals import verify
from storage.tracking import tracking_uri
from storage.workspace import Workspace
from tests.support import free_port, wait_for

pytestmark = pytest.mark.slow

MODEL = "flexcast-demand"
LOAD_VERSIONS = f"""
import mlflow
for name in ("{MODEL}/1", "{MODEL}@champion"):
    print(mlflow.pyfunc.load_model("models:/" + name).unwrap_python_model().folder)
"""


def predict(folder, config, rows):
    return rows


def register(workspace, day, scratch):
    """Serve a fit that holds its day of January, from a run with one artifact of its own."""
    import mlflow

    (fit := scratch / "fit").mkdir(exist_ok=True)
    (fit / "day.txt").write_text(str(day))
    interface = Interface(__name__, pd.DataFrame({"day": [1.0]}), {"day": "double"})
    tags = {"design": "bl01", "day": date(2024, 1, day), "chosen_for": date(2024, 1, 1)}
    registry = Registry(workspace)
    with registry.experiment_run("demand", f"day {day}", {}, {"digest": day}):
        registry.log_scores({"day": day})
        mlflow.log_text(str(day), "day.txt")
        registry.serve(registry.register(MODEL, fit, interface, tags, ""))


def contents(home):
    return {path: path.read_bytes() for path in home.glob("mlflow/artifacts/**/*.*")}


@pytest.fixture(scope="module")
def copied(tmp_path_factory):
    """A workspace with version 1, its files as they then were, and a copy that has version 2."""
    folder = tmp_path_factory.mktemp("50% of a registry")
    original = Workspace.open(folder / "original", create=True)
    register(original, 1, folder)
    before = contents(original.home)
    copy = Workspace.open(shutil.copytree(original.home, folder / "copy"))
    register(copy, 2, folder)
    return original, before, copy


@pytest.fixture(scope="module")
def moved(copied, tmp_path_factory):
    """That copy somewhere else again, and the environment of a program that has the plugin."""
    folder = tmp_path_factory.mktemp("moved again")
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    group = "mlflow.artifact_repository"
    (info := folder / "plugin-0.dist-info").mkdir()
    (info / "METADATA").write_text("Name: plugin\nVersion: 0\n")
    target = project["entry-points"][group]["file"]
    (info / "entry_points.txt").write_text(f"[{group}]\nfile = {target}\n")
    workspace = Workspace.open(shutil.copytree(copied[2].home, folder / "home"))
    path = os.pathsep.join([str(folder), str(Path(__file__).parents[2])])
    return workspace, os.environ | {"PYTHONPATH": path}


def test_a_copy_writes_nothing_into_the_original(copied):
    original, before, copy = copied
    assert contents(original.home) == before
    assert len(contents(copy.home)) == 2 * len(before)
    experiment = Registry(copy).client.get_experiment_by_name("demand")
    assert experiment.artifact_location.startswith(copy.home.as_uri())
    assert f"/#/experiments/{experiment.experiment_id}/runs?" in Registry(copy).runs_url()


def test_old_and_new_fits_are_read_from_the_workspace_itself(moved):
    registry = Registry(moved[0])
    folders = [verify(registry.files(version)) for version in registry.served(MODEL)]
    assert [(folder / "day.txt").read_text() for folder in folders] == ["2", "1"]
    assert all(folder.is_relative_to(moved[0].home) for folder in folders)


def test_scores_from_before_a_move_are_still_found(copied):
    registry = Registry(copied[2])
    found = [registry.logged_scores("demand", digest) for digest in "123"]
    assert found == [{"day": 1}, {"day": 2}, {}]


def test_pruning_a_copy_deletes_its_own_files_alone(copied, tmp_path):
    original, before, copy = copied
    registry = Registry(Workspace.open(shutil.copytree(copy.home, tmp_path / "home")))
    champion, first = registry.served(MODEL)
    folder = registry.files(first)
    assert registry.prune(date(2025, 1, 1)) == 1
    assert (folder.exists(), contents(original.home)) == (False, before)
    shutil.rmtree(registry.files(champion))
    with pytest.raises(FileNotFoundError, match="missing"):
        registry.files(champion)


def test_mlflow_loads_each_version_from_the_moved_workspace(moved):
    workspace, environment = moved
    uris = dict.fromkeys(["MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI"], tracking_uri(workspace))
    command = [sys.executable, "-P", "-c", LOAD_VERSIONS]
    folders = subprocess.check_output(command, env=environment | uris, text=True).splitlines()
    assert [Path(folder, "day.txt").read_text() for folder in folders] == ["1", "2"]
    assert all(Path(folder).is_relative_to(workspace.home) for folder in folders)


def test_mlflows_ui_shows_the_moved_workspaces_artifacts(moved):
    (workspace, environment), port = moved, free_port()
    version = Registry(workspace).client.get_model_version(MODEL, "1")
    for path in workspace.home.glob(f"mlflow/artifacts/demand/{version.run_id}/*/day.txt"):
        path.write_text("moved")
    command = [
        *(sys.executable, "-P", "-m", "mlflow", "server", "--workers", "1"),
        *("--host", "127.0.0.1", "--port", str(port)),
        *("--backend-store-uri", tracking_uri(workspace)),
        *("--artifacts-destination", str(workspace.home / "mlflow" / "artifacts")),
    ]
    environment = environment | {"MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false"}
    with (
        subprocess.Popen(command, env=environment, cwd=workspace.home) as server,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", trust_env=False, timeout=60) as ui,
    ):
        try:
            wait_for(lambda: server.poll() is not None or ui.get("/health"))
            shown = ui.get("/get-artifact", params={"run_id": version.run_id, "path": "day.txt"})
            assert shown.text == "moved"
        finally:
            server.terminate()


@pytest.mark.parametrize(
    ("database", "folder", "is_moved"),
    [
        ("ours/mlflow/mlflow.db", "demand/held", True),
        ("ours/mlflow/mlflow.db", "demand/not-held", False),
        ("ours/mlflow/another.db", "demand/held", False),
        ("theirs/mlflow/mlflow.db", "demand/held", False),
    ],
)
def test_the_plugin_leaves_other_stores_and_files_alone(tmp_path, database, folder, is_moved):
    Workspace.open(tmp_path / "ours", create=True)
    for home in ("ours", "theirs"):
        (tmp_path / home / "mlflow/artifacts/demand/held").mkdir(parents=True)
    recorded, own = (tmp_path / home / "mlflow/artifacts" / folder for home in ("old", "ours"))
    repository = file_repository(recorded.as_uri(), f"sqlite:///{tmp_path / database}")
    assert Path(repository.artifact_dir) == (own if is_moved else recorded)


def test_a_fit_for_an_earlier_day_serves_that_day_and_does_not_become_champion(tmp_path):
    workspace = Workspace.open(tmp_path / "home", create=True)
    for day in (9, 5):
        register(workspace, day, tmp_path)
    registry = Registry(workspace)
    assert registry.champion(MODEL).day == date(2024, 1, 9)
    assert registry.in_force(MODEL, date(2024, 1, 6)).day == date(2024, 1, 5)
