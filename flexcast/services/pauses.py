"""Pause a DAG while a command runs it.

A command runs its tasks itself, in the database that the scheduler watches. The scheduler would
start those tasks too, unless the DAG is paused. A file records each pause, so that one left by a
killed command is undone.
"""

import json
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import Timeout

from flexcast.services.airflow import airflow_home
from storage.files import write_text
from storage.runs import log_progress
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

INTERRUPTED = "The run was interrupted."


@contextmanager
def paused_for_run(workspace: Workspace, dag_id: str, run_id: str) -> Iterator[None]:
    """Wait for any other command that is running the DAG, and keep it paused during the block."""
    lock, record = workspace.file_lock(dag_id), airflow_home(workspace) / f"{dag_id}.turn"
    try:
        lock.acquire(blocking=False)
    except Timeout:
        log_progress("airflow", f"waiting for another command's run of {dag_id}")
        lock.acquire()
    try:
        _undo_pause(workspace, record)
        was_paused = dag_id in paused_dags([dag_id])
        write_text(record, json.dumps({"run_id": run_id, "was_paused": was_paused}))
        _set_paused(dag_id, True)
        yield
    finally:
        with suppress(Exception):  # whatever stopped the run may stop this; the next run retries
            _undo_pause(workspace, record)
        lock.release()


def undo_abandoned_pauses(workspace: Workspace) -> None:
    """Undo the pauses of commands that were killed. A live command still holds its lock."""
    for record in airflow_home(workspace).glob("*.turn"):
        with suppress(Timeout), workspace.file_lock(record.stem).acquire(blocking=False):
            _undo_pause(workspace, record)


def _undo_pause(workspace: Workspace, record: Path) -> None:
    """Mark the recorded run as failed unless it has ended, and restore the DAG's earlier state."""
    if not record.exists():
        return
    from airflow.api.common.mark_tasks import set_dag_run_state_to_failed
    from airflow.models import DagRun
    from airflow.models.serialized_dag import SerializedDagModel
    from airflow.utils.state import DagRunState

    pause, dag_id = json.loads(record.read_text()), record.stem
    for run in DagRun.find(dag_id=dag_id, state=DagRunState.RUNNING):
        is_ours = (run.conf or {}).get("flexcast_run") == pause["run_id"]
        if is_ours and (dag := SerializedDagModel.get_dag(dag_id)):
            set_dag_run_state_to_failed(dag=dag, run_id=run.run_id, commit=True)
    _set_paused(dag_id, pause["was_paused"])
    serving = ServingDatabase(workspace)
    if (serving.run(pause["run_id"]) or {}).get("status") == "running":
        serving.end_run(pause["run_id"], "failed", INTERRUPTED)
    record.unlink()


def paused_dags(dag_ids: list[str]) -> set[str]:
    """Return those of the DAGs that are paused."""
    from airflow.models import DagModel

    return set(DagModel.get_paused_dag_ids(dag_ids))


def _set_paused(dag_id: str, is_paused: bool) -> None:
    from airflow.models import DagModel
    from airflow.utils.session import create_session

    with create_session() as session:
        session.get_one(DagModel, dag_id).is_paused = is_paused
