import json
import os
import shutil
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from unittest import mock

import pytest
from filelock import FileLock
from hypothesis import settings

from storage.tracking import point_mlflow_at
from storage.workspace import Workspace
from tests import warm_dbt
from tests.support import LAST_DAY, PUBLISHED_DAY, load_workspace, process

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")

REAL_DATA = os.environ.get("FLEXCAST_REAL_DATA")
for name in [name for name in os.environ if name.startswith("FLEXCAST_")]:
    if name != "FLEXCAST_REAL_DATA":
        del os.environ[name]


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Long tests go first, so that the workers end together. Those that share a build stay on one
    worker, since another would make it again or stand idle until it is made."""
    for item in items:
        group = "served" if "served_home" in item.fixturenames else item.path.stem
        item.add_marker(pytest.mark.xdist_group(group))
    items.sort(key=lambda item: [not item.get_closest_marker(name) for name in ("system", "slow")])


@pytest.fixture(autouse=True, scope="session")
def _dbt_started_sooner():
    with mock.patch("pipelines.transform.dbt.subprocess", warm_dbt):
        yield


@pytest.fixture(autouse=True, scope="session")
def _mlflow_started_sooner(built_once):
    """MLflow takes seconds to make its tables, so only a command in its own process waits."""

    def make_tables(folder):
        import mlflow

        folder.mkdir()
        mlflow.MlflowClient(f"sqlite:///{folder}/mlflow.db").search_experiments()

    def point_at_a_copy(workspace):
        point_mlflow_at(workspace)
        if not (workspace.settings.mlflow_uri or (workspace.home / "mlflow/mlflow.db").exists()):
            shutil.copy(built_once("mlflow", make_tables) / "mlflow.db", workspace.home / "mlflow")

    with mock.patch("storage.tracking.point_mlflow_at", point_at_a_copy):
        yield


@pytest.fixture(autouse=True)
def _environment_restored():
    # Some tests set variables for the commands that they start.
    before = dict(os.environ)
    yield
    os.environ.clear()
    os.environ.update(before)


@pytest.fixture(scope="session")
def real_data():
    if not REAL_DATA:
        pytest.skip("set FLEXCAST_REAL_DATA to the folder of real portfolios")
    return Path(REAL_DATA).resolve()


@pytest.fixture(scope="session")
def built_once(tmp_path_factory):
    """`built_once(name, build)` calls `build(folder)` once for all of pytest's workers."""
    base = tmp_path_factory.getbasetemp()
    root = base.parent if os.environ.get("PYTEST_XDIST_WORKER") else base
    root = Path(os.environ.get("TEST_BUILDS", root))

    def built(name, build):
        with FileLock(root / f"{name}.lock"):
            if not (root / f"{name}.done").exists():
                shutil.rmtree(root / name, ignore_errors=True)
                build(root / name)
                (root / f"{name}.done").touch()
        return root / name

    return built


@pytest.fixture
def london_workspace(real_data, built_once, tmp_path):
    """A test's own copy of a workspace that has the real `london-homes` loaded."""
    loaded = built_once("london", lambda home: load_workspace(home, real_data / "london-homes"))
    return Workspace.open(shutil.copytree(loaded, tmp_path / "london"))


@pytest.fixture(scope="session")
def simulated_portfolio(built_once):
    """A folder of 60 simulated homes, for the 100 days to LAST_DAY. Do not change it."""
    from simulator import simulate

    return built_once(
        "portfolio", lambda folder: simulate(folder, homes=60, days=100, seed=3, last_day=LAST_DAY)
    )


@pytest.fixture
def simulated_workspace(built_once, simulated_portfolio, tmp_path):
    """A test's own copy of a workspace that has that portfolio loaded, and no run yet."""
    loaded = built_once("loaded", lambda home: load_workspace(home, simulated_portfolio))
    return Workspace.open(shutil.copytree(loaded, tmp_path / "home"))


@pytest.fixture(scope="session")
def published_home(built_once, simulated_portfolio):
    """That portfolio after one run of the real DAG, for PUBLISHED_DAY. Do not change it."""

    def run(home):
        shutil.copytree(
            built_once("loaded", lambda h: load_workspace(h, simulated_portfolio)), home
        )
        result = process("run", "--home", home, "--date", PUBLISHED_DAY)
        assert result.code == 0, result.err

    return built_once("published", run)


@pytest.fixture
def published_workspace(published_home, tmp_path):
    """A test's own copy of it."""
    passing = shutil.ignore_patterns("*-wal", "*-shm")  # they come and go as other tests read it
    return Workspace.open(shutil.copytree(published_home, tmp_path / "published", ignore=passing))


@pytest.fixture
def heard():
    """What a webhook on loopback has been sent."""
    bodies = []

    class Hook(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))
            self.send_response(204)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Hook) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        os.environ["FLEXCAST_NOTIFY__WEBHOOK_URL"] = f"http://127.0.0.1:{server.server_port}/secret"
        yield bodies
        server.shutdown()
