"""The start of a run, and the record of how it ends."""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime
from pathlib import Path

from pipelines.ingest.loading import ingest
from pipelines.known.latest import last_whole_day, latest_delivery_day
from pipelines.transform.build import transform
from storage.errors import BadInputError, FlexcastError
from storage.marts import Marts
from storage.runs import Run, run_folder, say
from storage.serving.publications import Serving
from storage.workspace import Workspace


def new_run_id() -> str:
    return f"{datetime.now(UTC):%Y%m%dT%H%M%S}-{secrets.token_hex(2)}"


def start(workspace: Workspace, job: str, run_id: str | None = None) -> str:
    run_id = run_id or new_run_id()
    run_folder(workspace, run_id).mkdir(parents=True, exist_ok=True)
    Serving(workspace).start_run(run_id, job)
    return run_id


@contextmanager
def failure_recorded(workspace: Workspace, run_id: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        is_ours = isinstance(error, FlexcastError)
        Serving(workspace).end_run(
            run_id,
            "refused" if isinstance(error, BadInputError) else "failed",
            str(error) if is_ours else f"{type(error).__name__}: {error}",
        )
        raise


def load_folder(workspace: Workspace, folder: Path | None) -> None:
    """Ingest `folder`, or else the `data` setting's, which may be relative to the workspace."""
    if folder is None and workspace.settings.data:
        folder = workspace.home / workspace.settings.data.expanduser()
    if folder is None:
        say("ingest", "skipped: no folder was given, so the run uses what is already loaded")
        return
    ingested = ingest(workspace, [folder])
    say("ingest", ingested.summary())
    ingested.raise_refusals()


def prepare(workspace: Workspace, run_id: str, day: date | None) -> Run:
    """Bring the marts up to date, and fix the day and the data that the run will use."""
    version, done = transform(workspace)
    marts = Marts.open(workspace, version.number)
    notes = []
    if day is None:
        day, last = latest_delivery_day(workspace, marts), last_whole_day(workspace, marts)
        age = (workspace.calendar.day_of(datetime.now(UTC)) - last).days
        notes.append(f"Forecasting {day}: the last whole day of data is {last}, {age} days ago.")
    Serving(workspace).update_run(
        run_id, date=day, data_version=version.data_version, is_simulated=version.is_simulated
    )
    run = Run.begin(workspace, run_id, day, marts)
    run.report("transform", done, notes)
    return run
