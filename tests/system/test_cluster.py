"""docker-compose.yml's topology and settings, as real processes."""

import json
import os
import re

import httpx
import pandas as pd
import pytest

from tests.support import NEVER, PUBLISHED_DAY, command, new_key, process
from tests.system.s3 import BUCKET
from tests.system.servers import Cluster, compose_config, make_secrets

pytestmark = pytest.mark.system

DAG = "/api/v2/dags/flexcast_daily"
MODELS = "/api/2.0/mlflow/registered-models/search"
SETTINGS = {"FLEXCAST_UNITS_PER_SHARD": "40", "FLEXCAST_RETRY_SECONDS": "1"}
SETTINGS |= NEVER
STORE = {"FLEXCAST_STORE": f"s3://{BUCKET}/cluster"}


def test_compose_has_no_default_secret_no_open_port_one_build_and_a_check_on_each_service(tmp_path):
    (tmp_path / ".env").touch()
    assert "make .env" in compose_config(tmp_path).stderr
    make_secrets(tmp_path)
    services = json.loads(compose_config(tmp_path).stdout)["services"]
    assert [name for name, service in services.items() if "healthcheck" not in service] == ["setup"]
    assert [name for name, service in services.items() if "build" in service] == ["setup"]
    assert {port["host_ip"] for each in services.values() for port in each.get("ports", [])} == {
        "127.0.0.1"
    }


def test_make_adds_the_missing_secrets_and_changes_no_other(tmp_path):
    (tmp_path / ".env").write_text("POSTGRES_PASSWORD=mine\nWORKERS=3")
    made = make_secrets(tmp_path)
    assert (made["POSTGRES_PASSWORD"], made["WORKERS"]) == ("mine", "3")
    assert len(made["MLFLOW_PASSWORD"]) == 64
    assert make_secrets(tmp_path) == made


@pytest.fixture
def cluster(tmp_path, simulated_portfolio, postgres, s3_server):
    given = SETTINGS | STORE | s3_server.variables
    lines = [f"{name}={value}\n" for name, value in given.items()]
    (tmp_path / ".env").write_text("".join(lines) + "LOST_TASK_SECONDS=40\n")
    variables, cluster = make_secrets(tmp_path), Cluster(tmp_path, simulated_portfolio)
    try:
        database = postgres(variables["POSTGRES_PASSWORD"], cluster.ports["5432"])
        cluster.start("redis")
        assert cluster.start("setup").wait() == 0, (tmp_path / "setup.log").read_text()
        for service in ("mlflow", "airflow", "dag-processor", "scheduler", "api"):
            cluster.start(service)
        for worker in ("one", "two"):
            cluster.start("worker", worker)
        cluster.wait_for(lambda: httpx.get(cluster.url("5000") + "/health", trust_env=False))
        with httpx.Client(base_url=cluster.url("8080"), trust_env=False, timeout=120) as airflow:
            login = {"username": "admin", "password": variables["AIRFLOW_PASSWORD"]}
            token = cluster.wait_for(lambda: airflow.post("/auth/token", json=login)).json()
            airflow.headers["Authorization"] = f"Bearer {token['access_token']}"
            yield cluster, airflow, database
    finally:
        for name in list(cluster.running):
            cluster.kill(name)


def test_two_workers_with_no_disk_in_common_publish_what_one_machine_does_though_one_is_killed(
    cluster, simulated_portfolio, s3_server, tmp_path
):
    cluster, airflow, database = cluster
    for port, path in {"5000": MODELS, "8080": DAG, "8000": "/v1/demand"}.items():
        assert httpx.get(cluster.url(port) + path, trust_env=False, timeout=60).status_code == 401
    cluster.wait_for(lambda: airflow.get(DAG).is_success)
    asked = cluster.start("api", "asked", ["flexcast", "run", "--date", str(PUBLISHED_DAY)])
    (run,) = cluster.wait_for(lambda: airflow.get(f"{DAG}/dagRuns").json()["dag_runs"])
    run = f"{DAG}/dagRuns/{run['dag_run_id']}"

    def shards_begun(worker):
        said = (tmp_path / f"{worker}.log").read_text(errors="replace")
        return re.findall(
            r"Executing workload.*task_id='(train\.fit|select\.assess|forecast_homes)'", said
        )

    def fits():
        return airflow.get(f"{run}/taskInstances", params={"task_id": "train.fit"}).json()[
            "task_instances"
        ]

    # Asking Airflow costs it far more than reading the logs does.
    cluster.wait_for(
        lambda: (
            asked.poll() is not None or "train.fit" in shards_begun("one") + shards_begun("two")
        ),
        pause=0.2,
    )
    cluster.wait_for(
        lambda: (
            sum(each["state"] == "running" for each in fits()) == 2
            or airflow.get(run).json()["end_date"]
        ),
        pause=0.5,
    )
    cluster.kill("one")
    cluster.start("worker", "three")
    alone = tmp_path / "alone"  # its run fills the wait for the lost task
    result = process(
        "run", "--home", alone, "--data", simulated_portfolio, "--date", PUBLISHED_DAY, **SETTINGS
    )
    assert result.code == 0, result.err
    cluster.wait_for(lambda: asked.poll() is not None)
    assert airflow.get(run).json()["state"] == "success"
    assert asked.wait() == 0
    assert max(each["try_number"] for each in fits()) == 2
    assert shards_begun("one")
    assert shards_begun("two")

    tables = "demand", "flexibility", "offers", "aggregates", "settlements"

    def shown(home):
        found = [command("show", name, "--home", home, "--format", "json").rows for name in tables]
        found = [rows.drop(columns=["run_id", "settled_at"], errors="ignore") for rows in found]
        # Databases order text differently.
        return [
            rows.sort_values(list(rows.select_dtypes("str")), kind="stable", ignore_index=True)
            for rows in found
        ]

    expected, home = shown(alone), tmp_path / "laptop"
    os.environ.update(SETTINGS | STORE | s3_server.variables, FLEXCAST_DATABASE_URL=database.url)
    for one, other in zip(shown(home), expected, strict=True):
        pd.testing.assert_frame_equal(one, other, atol=1e-4)
    key = {"Authorization": f"Bearer {new_key(home, 'all')}"}
    served = httpx.get(cluster.url("8000") + "/v1/demand", headers=key, trust_env=False, timeout=60)
    assert len(served.json()["data"]) == len(expected[0])
    metrics = httpx.get(cluster.url("8000") + "/metrics", headers=key, trust_env=False, timeout=60)
    assert 'flexcast_step_seconds{step="train.fit"}' in metrics.text
    assert "flexcast_flags 0.0" in metrics.text  # MLflow let the workers in
    assert not list(tmp_path.glob("*/workspace/lake"))
