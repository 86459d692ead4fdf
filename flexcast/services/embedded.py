"""Run a DAG in this process, with no server.

Each run has an Airflow database of its own. A scheduler on the same workspace therefore never
adopts it, and a killed run leaves nothing in the next one's way.
"""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, TextIO

from filelock import FileLock, Timeout

from flexcast.services.airflow import airflow_environment, copy_empty_database
from pipelines.job import new_run_id
from storage.errors import BadInputError, FlexcastError
from storage.files import remove
from storage.runs import progress, run_folder
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace, bundled_folder

INTERRUPTED = "The run was interrupted."


def run_dags(workspace: Workspace, **params: dict[str, Any]) -> None:
    """Run each DAG that is named by a keyword, in turn, with the parameters given for it.

    Airflow reads its configuration on import, so call this only once in a process.
    """
    serving, homes = ServingDatabase(workspace), workspace.home / "airflow" / "embedded"
    run_ids = {dag_id: new_run_id() for dag_id in params}
    first = next(iter(run_ids.values()))
    log = run_folder(workspace, first) / "airflow.log"
    _clear_killed_runs(homes, serving)
    try:
        with ExitStack() as stack:
            for run_id in run_ids.values():
                stack.enter_context(FileLock(homes / f"{run_id}.lock"))
            copy_empty_database(workspace, homes / first)
            # Airflow and the tasks learn of the workspace through variables, as on a worker.
            stack.callback(_replace_environment, dict(os.environ))
            variables = airflow_environment(workspace, homes / first)
            _replace_environment(variables | {"FLEXCAST_TASK_RETRIES": "0"})
            dags = _load_dags(stack.enter_context(_output_sent_to(log)))
            for dag_id, run_id in run_ids.items():
                conf = params[dag_id] | {"flexcast_run": run_id}
                dags[dag_id].test(logical_date=None, run_conf=conf)
                # Connected afresh, so that a database that has gone away is named as the cause.
                _raise_if_failed(ServingDatabase(workspace).run(run_id), log)
    finally:
        with suppress(Exception):  # whatever stopped the run may stop this; the next run retries
            _clear_killed_runs(homes, serving)


def _replace_environment(variables: dict[str, str]) -> None:
    os.environ.clear()
    os.environ.update(variables)


def _raise_if_failed(record: dict[str, Any] | None, log: Path) -> None:
    record = record or {"status": "failed", "error": "Airflow did not start the run."}
    if record["status"] == "refused":
        raise BadInputError(record["error"])
    if record["status"] in ("failed", "running"):
        raise FlexcastError(f"{record['error'] or INTERRUPTED}\nThe log is {log}.")


def _load_dags(terminal: TextIO) -> dict[str, Any]:
    from airflow.dag_processing.dagbag import DagBag

    bag = DagBag(str(bundled_folder("dags")))
    for error in bag.import_errors.values():
        raise FlexcastError(f"The DAGs cannot be loaded: {error.strip().splitlines()[-1]}")
    for task in (task for dag in bag.dags.values() for task in dag.tasks):
        task.on_execute_callback = [_obey_signals]
    # Attached last, because importing Airflow replaces every logging handler.
    progress.handlers = [logging.StreamHandler(terminal)]
    progress.setLevel(logging.INFO)
    return dict(bag.dags)


def _obey_signals(context: Any) -> None:
    """Airflow would ignore `kill`, and answer Ctrl-C by going on to the DAG's other branches."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:  # not in a background job
        signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def _output_sent_to(log: Path) -> Iterator[TextIO]:
    """Send all that Airflow and the libraries print to `log`, and yield the real stderr."""
    log.parent.mkdir(parents=True, exist_ok=True)
    handlers, streams = progress.handlers, (sys.stdout, sys.stderr)
    saved = os.dup(1), os.dup(2)
    with log.open("ab") as file, os.fdopen(os.dup(2), "w") as terminal:
        try:
            _point_output_at(file.fileno(), file.fileno())
            yield terminal
        finally:
            progress.handlers = handlers
            sys.stdout, sys.stderr = streams
            _point_output_at(*saved)


def _point_output_at(stdout: int, stderr: int) -> None:
    sys.stdout.flush()
    sys.stderr.flush()
    os.dup2(stdout, 1)
    os.dup2(stderr, 2)


def _clear_killed_runs(homes: Path, serving: ServingDatabase) -> None:
    """A run holds its lock while it lives, so one whose lock is free has ended."""
    for lock in homes.glob("*.lock"):
        with suppress(Timeout), FileLock(lock, blocking=False):
            if (serving.run(lock.stem) or {}).get("status") == "running":
                serving.end_run(lock.stem, "failed", INTERRUPTED)
            remove(homes / lock.stem)
            lock.unlink(missing_ok=True)
