"""The start of a run, and the record of how it ends."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

from features.calendar import DAY
from pipelines.ingest.loading import ingest
from pipelines.ingest.pull import from_airflow
from pipelines.ingest.pull import pull as pull_from
from pipelines.inputs.latest import last_whole_day, latest_delivery_day
from pipelines.notify import notify
from pipelines.settle.clock import data_day
from pipelines.transform.build import transform
from storage.baselines import mark_hindsight
from storage.errors import BadInputError, FlexcastError, full_disk_named
from storage.marts import Marts
from storage.runs import Run, RunFiles, log_progress, run_folder
from storage.serving.publications import ServingDatabase
from storage.settlements import settled_through
from storage.workspace import Workspace

LOST = "A task was lost: its worker stopped, or could not reach the database."


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"


def start(workspace: Workspace, job: str, run_id: str | None = None) -> str:
    run_id = run_id or new_run_id()
    run_folder(workspace, run_id).mkdir(parents=True, exist_ok=True)
    ServingDatabase(workspace).start_run(run_id, job)
    return run_id


@contextmanager
def failure_recorded(workspace: Workspace, run_id: str) -> Iterator[None]:
    try:
        with full_disk_named(workspace.home):
            yield
    except Exception as error:
        message = (
            str(error) if isinstance(error, FlexcastError) else f"{type(error).__name__}: {error}"
        )
        status = "refused" if isinstance(error, BadInputError) else "failed"
        # With the disk full or the database away, the record cannot be written either.
        with suppress(Exception):
            ServingDatabase(workspace).end_run(run_id, status, message[:2000])
        raise


def report_failure(workspace: Workspace, run_id: str | None) -> None:
    """Once retries are spent. A task whose worker died has left no cause in the record."""
    record: dict[str, Any] = {}
    with suppress(Exception):
        serving = ServingDatabase(workspace)
        record = serving.run(run_id or "") or {}
        if run_id and record.get("status") == "running":
            serving.end_run(run_id, "failed", LOST)
    is_gate = record.get("status") == "refused" and RunFiles(workspace, run_id or "").has(
        "suspended"
    )
    # The cause may name homes, so it stays in the workspace.
    what = "failed its quality checks" if is_gate else "failed"
    message = f"The {record.get('job', 'latest')} run {what}. `flexcast show runs` says why."
    notify(
        workspace,
        "quality" if is_gate else "failed",
        message,
        run_id=run_id,
        date=record.get("date"),
    )


def check_deadline(workspace: Workspace) -> None:
    day = workspace.calendar.day_of(datetime.now(UTC)) + DAY
    if day not in ServingDatabase(workspace).published():
        message = f"Nothing is published for {day}, and the deadline has passed."
        notify(workspace, "late", message, date=day)
        raise FlexcastError(message)


def pull(run: RunFiles, source: str) -> None:
    """A source that is down flags the run, which goes on with what it has."""
    pulled = pull_from(run.workspace, source, from_airflow)
    run.save_json(f"notes/pull-{source}", pulled.notes)
    if pulled.failures:
        run.flag(f"pull-{source}", f"The pull from {source} failed, so its last data stands in.")


def load_folder(workspace: Workspace, folder: Path | None) -> None:
    """Ingest `folder`, or else the `data` setting's, which may be relative to the workspace."""
    if folder is None and workspace.settings.data:
        folder = workspace.home / workspace.settings.data.expanduser()
    if folder is None:
        log_progress(
            "ingest", "skipped: no folder was given, so the run uses what is already loaded"
        )
        return
    ingested = ingest(workspace, [folder])
    log_progress("ingest", ingested.summary())
    ingested.raise_refusals()


def prepare(workspace: Workspace, run_id: str, day: date | None) -> Run:
    """Bring the marts up to date, and fix the day and the data that the run will use."""
    version, done = transform(workspace)
    marts = Marts.open(workspace, version.number)
    notes = []
    if day is None:
        day, last = latest_delivery_day(workspace, marts), last_whole_day(workspace, marts)
        age = (workspace.calendar.day_of(datetime.now(UTC)) - last).days
        when = "yesterday" if age == 1 else f"{age} days ago"
        notes.append(f"Forecasting {day}: the last whole day of data is {last}, {when}.")
    ServingDatabase(workspace).update_run(
        run_id, date=day, data_version=version.data_version, is_simulated=version.is_simulated
    )
    run = Run.begin(workspace, run_id, day, marts)
    if day <= max(data_day(workspace, marts), settled_through(workspace) or date.min):
        mark_hindsight(run.folder)
    run.report("transform", done, notes)
    return run
