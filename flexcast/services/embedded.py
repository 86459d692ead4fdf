"""Run a DAG in this process, with no server. The run and its logs appear in Airflow's UI."""

import json
import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any, TextIO

from flexcast.services.airflow import airflow_environment, airflow_home, load_dags
from flexcast.services.pauses import INTERRUPTED, paused_for_run, undo_abandoned_pauses
from pipelines.outcome import new_run_id
from storage.errors import BadInputError, FlexcastError
from storage.resources import explain_shortage
from storage.runs import progress, run_folder
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace


def run_dags(workspace: Workspace, **params: dict[str, Any]) -> None:
    """Run each DAG that is named by a keyword, in turn, with the parameters given for it."""
    run_ids = {dag_id: new_run_id() for dag_id in params}
    log = run_folder(workspace, next(iter(run_ids.values()))) / "airflow.log"
    if workspace.settings.store:  # whose files cannot be added to
        log = workspace.home / "logs" / "airflow-runs.log"
    ServingDatabase(workspace)  # one that cannot be reached is named before Airflow starts
    with (
        explain_shortage(workspace.home),
        airflow_environment(workspace),
        output_sent_to(log) as terminal,
    ):
        dags = load_dags(workspace)
        # Attached last, because Airflow replaces every logging handler as it starts.
        progress.handlers, progress.propagate = [logging.StreamHandler(terminal)], True
        undo_abandoned_pauses(workspace)
        for dag_id, run_id in run_ids.items():
            conf = params[dag_id] | {"flexcast_run": run_id}
            for task in dags[dag_id].tasks:
                # Someone is watching, who can stop the run or start it again.
                task.retries, task.execution_timeout = 0, None
                task.on_execute_callback = [
                    _restore_default_signals,
                    partial(_keep_task_log, workspace),
                ]
            with paused_for_run(workspace, dag_id, run_id):
                # Airflow replaces any run of the same logical date, so each has its own.
                dags[dag_id].test(logical_date=datetime.now(UTC), run_conf=conf)
            # Connected afresh, so that a database that has gone away is named as the cause.
            raise_if_failed(ServingDatabase(workspace).run(run_id), log)


def raise_if_failed(record: dict[str, Any] | None, log: Path | str) -> None:
    """Raise the error in a run's record, if it has one, and say where its log is."""
    record = record or {"status": "failed", "error": "Airflow did not start the run."}
    if record["status"] == "refused":
        raise BadInputError(record["error"])
    if record["status"] in ("failed", "running"):
        raise FlexcastError(f"{record['error'] or INTERRUPTED}\nThe log is {log}.")


def _restore_default_signals(context: Any) -> None:
    """Airflow would ignore `kill`, and answer Ctrl-C by going on to the DAG's other branches."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # not in a background job
        signal.signal(signal.SIGINT, signal.SIG_DFL)


class _TaskLogFormat(logging.Formatter):
    """Airflow's format for a task's log: a JSON object on each line."""

    def format(self, record: logging.LogRecord) -> str:
        when = datetime.fromtimestamp(record.created, UTC).isoformat()
        level, event = record.levelname.lower(), super().format(record)
        return json.dumps({"timestamp": when, "level": level, "event": event})


def _keep_task_log(workspace: Workspace, context: Any) -> None:
    """Send what flexcast logs from now on to the file that Airflow's UI reads for this task."""
    ti, logger = context["ti"], logging.getLogger("flexcast")
    folder = Path(f"dag_id={ti.dag_id}", f"run_id={ti.run_id}", f"task_id={ti.task_id}")
    folder /= f"map_index={ti.map_index}" if ti.map_index >= 0 else ""
    path = airflow_home(workspace) / "logs" / folder / f"attempt={ti.try_number}.log"
    path.parent.mkdir(parents=True, exist_ok=True)
    for earlier in logger.handlers:
        earlier.close()
    logger.handlers = [handler := logging.FileHandler(path)]
    handler.setFormatter(_TaskLogFormat())


@contextmanager
def output_sent_to(log: Path) -> Iterator[TextIO]:
    """Send all that Airflow and the libraries print to `log`, and yield the real stderr."""
    log.parent.mkdir(parents=True, exist_ok=True)
    handlers, streams = progress.handlers, (sys.stdout, sys.stderr)
    saved = os.dup(1), os.dup(2)
    with log.open("ab") as file, os.fdopen(os.dup(2), "w") as terminal:
        try:
            _point_output_at(file.fileno(), file.fileno())
            yield terminal
        finally:
            progress.handlers, progress.propagate = handlers, False
            sys.stdout, sys.stderr = streams
            _point_output_at(*saved)


def _point_output_at(stdout: int, stderr: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)
