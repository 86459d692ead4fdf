"""A cluster's Airflow, to which a command hands its run."""

import os
import time
from pathlib import Path
from typing import Any

from flexcast.services.embedded import output_sent_to, raise_if_failed
from pipelines.outcome import airflow_path, new_run_id
from storage.errors import BadInputError
from storage.runs import RunFiles, log_progress
from storage.serving.publications import ServingDatabase
from storage.settings import find_home
from storage.workspace import Workspace

POLL_SECONDS = 2


def has_cluster(workspace: Workspace) -> bool:
    """Return whether a cluster's workers have this workspace, with these same settings."""
    is_theirs = workspace.home == find_home() and not workspace.overrides.values
    return bool(workspace.settings.airflow_uri) and is_theirs


def run_on_cluster(workspace: Workspace, dag_id: str, params: dict[str, Any]) -> None:
    """Trigger a DAG with these parameters, and raise an error if its run fails."""
    if "AIRFLOW_HOME" not in os.environ:
        raise BadInputError("Setting airflow_uri needs the cluster's AIRFLOW_* variables too.")
    run, serving = RunFiles(workspace, new_run_id()), ServingDatabase(workspace)
    url = workspace.settings.airflow_url + airflow_path(dag_id, run.id)
    with output_sent_to(workspace.home / "logs" / "airflow-trigger.log"):
        _trigger(dag_id, run.id, params | {"flexcast_run": run.id})
    log_progress("airflow", f"waiting for {url}, which Ctrl-C does not stop")
    while not (state := _final_state(dag_id, run.id)):
        time.sleep(POLL_SECONDS)
    if state != "success":
        raise_if_failed(serving.run(run.id), url)
    log_progress("airflow", f"the run ended in {state}", run.notes())


def task_logs(workspace: Workspace) -> list[Path]:
    """Return the log files of the workspace's cluster, or none if it has no cluster."""
    folder = has_cluster(workspace) and os.environ.get("AIRFLOW_HOME")
    return list(Path(folder).glob("logs/**/*.log")) if folder else []


def _trigger(dag_id: str, run_id: str, conf: dict[str, Any]) -> None:
    from airflow.api.common.trigger_dag import trigger_dag
    from airflow.models import DagModel
    from airflow.utils.types import DagRunTriggeredByType

    if (dag := DagModel.get_current(dag_id)) is None:
        raise BadInputError(f"Airflow has not read {dag_id} yet. Try again in a minute.")
    if dag.is_paused:
        raise BadInputError(f"{dag_id} is paused, so its run would wait. Switch it on in Airflow.")
    trigger_dag(dag_id, triggered_by=DagRunTriggeredByType.CLI, run_id=run_id, conf=conf)


def _final_state(dag_id: str, run_id: str) -> str | None:
    """Return how a run ended, or None while it goes on."""
    from airflow.models import DagRun

    state = next((run.state for run in DagRun.find(dag_id=dag_id, run_id=run_id)), "deletion")
    return None if state in ("queued", "running") else str(state)
