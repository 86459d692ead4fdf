"""`flexcast up`, with Airflow's real scheduler."""

import contextlib
import os
import re
import signal
import subprocess
from datetime import timedelta

import httpx
import psutil
import pytest

from pipelines.train.models import DEMAND
from storage.serving.publications import ServingDatabase
from tests.support import FLEXCAST, PUBLISHED_DAY, free_port, wait_for

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("servers")]


def listening_hosts(processes):
    hosts = set()
    for process in processes:
        with contextlib.suppress(psutil.NoSuchProcess):
            hosts |= {c.laddr.ip for c in process.net_connections() if c.status == "LISTEN"}
    return hosts


@pytest.fixture
def up(published_workspace):
    ports = {f"FLEXCAST_{name}_PORT": str(free_port()) for name in ("AIRFLOW", "MLFLOW", "API_")}
    with subprocess.Popen(
        [*FLEXCAST, "up", "--home", published_workspace.home],
        env=os.environ | ports | {"FLEXCAST_TASK_RETRIES": "0"},
        stdout=subprocess.PIPE,
        text=True,
    ) as process:
        yield process
        process.terminate()


def test_the_scheduler_publishes_a_triggered_run_and_ctrl_c_stops_it(up, published_workspace):
    url, password = re.search(r"(http\S+) .*password (\S+)", up.stdout.readline()).groups()
    mlflow_url = up.stdout.readline().split()[1]
    _, api_url, _, key = up.stdout.readline().split()
    day = PUBLISHED_DAY - timedelta(1)
    with httpx.Client(base_url=url, trust_env=False, timeout=60) as airflow:
        login = airflow.post("/auth/token", json={"username": "admin", "password": password})
        airflow.headers["Authorization"] = f"Bearer {login.json()['access_token']}"
        # The cluster's test gives the daily job to a scheduler, so a shorter one serves here.
        dag = "/api/v2/dags/flexcast_score"
        wait_for(lambda: airflow.get(dag).is_success)
        assert "FlexiScore" in airflow.get(f"{dag}/details").json()["doc_md"]
        asked = {"logical_date": None, "conf": {"date": str(day)}, "dag_run_id": "by-hand"}
        airflow.post(f"{dag}/dagRuns", json=asked).raise_for_status()
        airflow.patch(dag, json={"is_paused": False}).raise_for_status()
        wait_for(lambda: airflow.get(f"{dag}/dagRuns/by-hand").json()["end_date"])
        assert airflow.get(f"{dag}/dagRuns/by-hand").json()["state"] == "success"
        models = airflow.get(
            f"{mlflow_url}/api/2.0/mlflow/registered-models/search", headers={"Authorization": ""}
        )
        assert DEMAND in models.text

    assert len(ServingDatabase(published_workspace).read("flexiscores", day)) >= 3
    served = httpx.get(
        f"{api_url}/v1/demand",
        headers={"Authorization": f"Bearer {key}"},
        trust_env=False,
    )
    assert len(served.json()["data"]) >= 3 * 48

    children = psutil.Process(up.pid).children(recursive=True)
    assert listening_hosts(children) == {"127.0.0.1"}
    up.send_signal(signal.SIGINT)
    assert up.wait(120) == 0
    _, alive = psutil.wait_procs(children, timeout=5)
    assert [child for child in alive if child.status() != psutil.STATUS_ZOMBIE] == []
