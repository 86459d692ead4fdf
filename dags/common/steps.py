"""How a task calls its step of `pipelines`, and what it takes from Airflow's context."""

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Concatenate, ParamSpec, TypeVar, cast

from airflow.sdk import get_current_context
from airflow.sdk.exceptions import AirflowFailException, AirflowSkipException

from pipelines.process import tune_process
from storage.errors import BadInputError, FlexcastError

if TYPE_CHECKING:
    from storage.runs import Run, RunFiles
    from storage.workspace import Workspace

P = ParamSpec("P")
T = TypeVar("T")
# A run that is due just before midnight may wait this long for its turn.
GRACE = timedelta(hours=1)


@contextmanager
def task_log() -> Iterator[None]:
    """Within this block, libraries log only warnings, and details follow the task's summary."""
    from storage.runs import detail

    handlers, held = list(logging.getLogger().handlers), list[logging.LogRecord]()

    def hold(record: logging.LogRecord) -> bool:
        held.append(record)
        return False

    logging.getLogger("flexcast").setLevel(logging.INFO)
    for handler in handlers:
        handler.addFilter(_is_worth_reading)
    detail.addFilter(hold)
    try:
        yield
    except Exception as error:
        is_explained = isinstance(error, FlexcastError)
        logging.getLogger("flexcast").error("%s", error, exc_info=not is_explained)
        raise
    finally:
        detail.removeFilter(hold)
        for record in held:
            detail.handle(record)
        for handler in handlers:
            handler.removeFilter(_is_worth_reading)


def _is_worth_reading(record: logging.LogRecord) -> bool:
    return record.name.startswith("flexcast") or record.levelno >= logging.WARNING


def run_id() -> str:
    """Return the run's id. As an argument, it would draw an edge from `start` to every task."""
    return str(get_current_context()["ti"].xcom_pull(task_ids="start", map_indexes=None))


@contextmanager
def current_run() -> Iterator["RunFiles"]:
    """Yield the run that this task belongs to, and record the block's time or its failure."""
    from pipelines.outcome import has_succeeded, record_failure, resume
    from storage.resources import require_resources
    from storage.runs import RunFiles, current_task, detail
    from storage.workspace import Workspace

    tune_process()
    workspace, run, ti = Workspace.open(), run_id(), get_current_context()["ti"]
    current_task.set(f"{ti.task_id}-{ti.map_index}")
    with task_log():
        # Homes are paid on a published run's baselines, so no task may write them again.
        if is_skipped := is_repeat() and has_succeeded(workspace, run):
            detail.warning("Skipped: this run has succeeded. To repeat it, clear all of it.")
        elif ti.try_number > 1:
            resume(workspace, run)
    if is_skipped:
        raise AirflowSkipException
    try:
        with task_log(), record_failure(workspace, run):
            require_resources(workspace.home)
            with (files := RunFiles(workspace, run)).timed():
                yield files
    except BadInputError:
        # A retry would meet the same data.
        advice = (
            "Mend the cause above. Then clear `check_quality` if it has run, or else this task."
        )
        raise AirflowFailException(advice) from None


def run_step(step: "Callable[Concatenate[Run, P], T]", *args: P.args, **kwargs: P.kwargs) -> T:
    """Call a step of `pipelines` on the run, and return its result."""
    from storage.runs import Run

    with current_run() as run:
        return step(Run.open(run.workspace, run.id), *args, **kwargs)


def is_repeat() -> bool:
    """Return whether this task is being retried, or belongs to a run that has been cleared."""
    context = get_current_context()
    return context["ti"].try_number > 1 or bool(context["dag_run"].clear_number)


def was_missed(workspace: "Workspace") -> bool:
    """Return whether this is a scheduled run of an earlier day, when Airflow was not running."""
    from storage.runs import detail

    dag_run, day_of = get_current_context()["dag_run"], workspace.calendar.day_of
    is_late = day_of(dag_run.run_after) < day_of(datetime.now(UTC) - GRACE)
    # Only a person who clears the run asks for it. A retry does not.
    if is_missed := dag_run.run_type == "scheduled" and is_late and not dag_run.clear_number:
        detail.warning("Skipped: this run's day has passed. Clear the run to make it after all.")
    return is_missed


def delivery_day(workspace: "Workspace") -> date | None:
    """Return the day that the run is for, or None to take the latest that the data allows."""
    from pipelines.outcome import finished_day
    from pipelines.publish.results import published_record

    context = get_current_context()
    dag_run, params = context["dag_run"], context["params"]
    if "as_of" in params:
        return workspace.calendar.day_of(as_of())
    if params["date"]:
        return date.fromisoformat(params["date"])
    if context["dag"].has_task("reschedule"):
        return cast(date, published_record(workspace, "daily", None)["date"])
    if dag_run.logical_date and dag_run.run_type in ("scheduled", "backfill"):
        return workspace.calendar.day_of(dag_run.logical_date) + timedelta(days=1)
    # Clearing a run must make its own day again, though newer data has come.
    return finished_day(workspace, dag_run.dag_id, dag_run.run_id) if is_repeat() else None


def as_of() -> datetime:
    """Return the forecast origin of an intraday run."""
    given = get_current_context()["params"]["as_of"]
    return datetime.fromisoformat(given) if given else datetime.now(UTC)
