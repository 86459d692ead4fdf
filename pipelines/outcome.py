"""The record of a run from its start to its end, and the alerts about one that fails."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from typing import Any
from urllib.parse import quote

from features.calendar import DAY
from pipelines.notify import notify
from storage.errors import BadInputError, FlexcastError
from storage.resources import explain_shortage
from storage.runs import RunFiles, current_task, detail, run_folder
from storage.serving.publications import ServingDatabase
from storage.serving.schema import runs
from storage.settings.operations import Alert
from storage.workspace import Workspace

SUCCEEDED = ("published", "superseded", "pruned", "finished")
ABANDONED = "Airflow ended the run, and shows why. It may have been marked, timed out or lost."


def new_run_id() -> str:
    """Return an id that sorts by time, such as 20250131T120000-3fa2."""
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"


def start_run(
    workspace: Workspace,
    job: str,
    run_id: str | None = None,
    dag_run: tuple[str, str] | None = None,
) -> str:
    """Record a run as running, and return its id. `dag_run` has Airflow's DAG id and run id."""
    run = RunFiles(workspace, run_id or new_run_id())
    run.folder.mkdir(parents=True, exist_ok=True)
    if dag_run:
        end_abandoned_run(workspace, *dag_run)  # if it was cleared while it ran
        run.save_json("airflow", workspace.settings.airflow_url + airflow_path(*dag_run))
    ServingDatabase(workspace).start_run(run.id, job)
    detail.info("Started the %s run %s, in %s.", job, run.id, workspace.home)
    return run.id


@contextmanager
def record_failure(workspace: Workspace, run_id: str) -> Iterator[None]:
    """Record an error in the block against the run: `refused` for bad input, else `failed`."""
    try:
        with explain_shortage(workspace.home):
            try:
                yield
            except Exception:
                workspace.shared.exists()  # names a store that is away, whichever library met it
                raise
    except Exception as error:
        kind = "" if isinstance(error, FlexcastError) else f"{type(error).__name__}: "
        status = "refused" if isinstance(error, BadInputError) else "failed"
        # With the disk full or the database away, the record cannot be written either.
        with suppress(Exception):
            ServingDatabase(workspace).end_run(run_id, status, f"{kind}{error}"[:2000])
            RunFiles(workspace, run_id).save_json(f"failures/{current_task.get()}", status)
        raise


def has_succeeded(workspace: Workspace, run_id: str) -> bool:
    """Return whether a run has published, or has finished with nothing to publish."""
    return (ServingDatabase(workspace).run(run_id) or {}).get("status") in SUCCEEDED


def resume(workspace: Workspace, run_id: str) -> None:
    """Undo the flags and the failure of this task's last try."""
    folder, task = run_folder(workspace, run_id), current_task.get()
    for path in (*folder.glob(f"flags/{task}@*"), *folder.glob(f"failures/{task}.json")):
        path.unlink()
    if not any(folder.glob("failures/*.json")):  # another branch's cause must stay on record
        ServingDatabase(workspace).update_run(
            run_id, status="running", error=None, finished_at=None
        )


def end_abandoned_run(workspace: Workspace, dag_id: str, dag_run_id: str) -> None:
    """Record as failed the run of an Airflow run that has ended, if no task ended it."""
    for record in _records(workspace, dag_id, dag_run_id, ["running"]):
        ServingDatabase(workspace).end_run(record["run_id"], "failed", ABANDONED)


def finished_day(workspace: Workspace, dag_id: str, dag_run_id: str) -> date | None:
    """Return the delivery day for which an Airflow run has succeeded before, if it has."""
    records = _records(workspace, dag_id, dag_run_id, list(SUCCEEDED))
    return records[-1]["date"] if records else None


def report_failure(workspace: Workspace, dag_id: str, dag_run_id: str) -> None:
    """Alert the webhook to an Airflow run that has failed."""
    record: dict[str, Any] = {}
    with suppress(Exception):  # the database may be the cause
        record = _records(workspace, dag_id, dag_run_id, ["running", "failed", "refused"])[-1]
    run_id, is_refused = record.get("run_id"), record.get("status") == "refused"
    failed_gate = is_refused and RunFiles(workspace, run_id or "").has("suspended")
    # The cause may name homes, so it stays in the workspace.
    outcome = "failed its quality checks" if failed_gate else "failed"
    message = f"The {record.get('job', 'latest')} run {outcome}. `flexcast show runs` says why."
    alert: Alert = "quality" if failed_gate else "failed"
    notify(workspace, alert, message, run_id=run_id, date=record.get("date"))


def check_deadline(workspace: Workspace, deadline: datetime) -> None:
    """Alert the webhook and raise an error, unless the day after `deadline` has been published."""
    day = workspace.calendar.day_of(deadline) + DAY
    if day not in ServingDatabase(workspace).published():
        message = f"Nothing is published for {day}, and the deadline has passed."
        notify(workspace, "late", message, date=day)
        raise FlexcastError(message)
    detail.info("%s is published.", day)


def airflow_path(dag_id: str, dag_run_id: str) -> str:
    """Return the path of a run's page in Airflow."""
    return f"/dags/{dag_id}/runs/{quote(dag_run_id, safe='')}"


def _records(
    workspace: Workspace, dag_id: str, dag_run_id: str, statuses: list[str]
) -> list[dict[str, Any]]:
    """Return the records of an Airflow run that have one of `statuses`, the oldest first."""
    query = runs.select().where(runs.c.status.in_(statuses)).order_by(runs.c.started_at)
    path = airflow_path(dag_id, dag_run_id)
    return [
        row._asdict()
        for row in ServingDatabase(workspace).rows(query)
        if (RunFiles(workspace, row.run_id).load_json("airflow") or "").endswith(path)
    ]
