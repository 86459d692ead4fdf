"""The tasks that open a run, bring the marts up to date and check them."""

from pathlib import Path
from typing import TYPE_CHECKING

from airflow.sdk import TriggerRule, XComArg, get_current_context, task

from dags.common.assets import MARTS, describe_marts
from dags.common.defaults import BOOKKEEPING, FIRST_LOAD, ONE_SHARD
from dags.common.steps import current_run, delivery_day, is_repeat, task_log, was_missed

if TYPE_CHECKING:
    from storage.runs import Run, RunFiles


@task.short_circuit(execution_timeout=BOOKKEEPING)
def start(job: str) -> str | None:
    """Open the run's record, and return its id, which `flexcast show runs` lists.

    A scheduled run whose day passed while Airflow was stopped is skipped.
    """
    from pipelines.outcome import start_run
    from storage.workspace import Workspace

    dag_run, workspace = get_current_context()["dag_run"], Workspace.open(create=True)
    given_id = None if is_repeat() else (dag_run.conf or {}).get("flexcast_run")
    with task_log():
        if was_missed(workspace):
            return None
        return start_run(workspace, job, given_id, (dag_run.dag_id, dag_run.run_id))


@task(execution_timeout=FIRST_LOAD)
def ingest() -> list[str]:
    """Append the portfolio folder's new files to the raw lake, and return the services to pull.

    A file that cannot be read, or is in the wrong unit, fails this task and none of its rows are
    kept. Mend the file, and clear the task.
    """
    from pipelines.ingest.pull import sources

    with current_run() as run:
        _load(run)
        return sources(run.workspace.settings)


@task(
    map_index_template="{{ task.op_kwargs.source }}",
    max_active_tis_per_dagrun=1,
    execution_timeout=ONE_SHARD,
)
def pull(source: str) -> None:
    """Pull from one service. One that is down flags the run, and does not stop it."""
    from pipelines.job import pull_source

    with current_run() as run:
        pull_source(run, source)


@task(
    trigger_rule=TriggerRule.NONE_FAILED,
    outlets=list(MARTS.values()),
    execution_timeout=FIRST_LOAD,
)
def transform() -> list[int]:
    """Build and test the marts with dbt, fix the delivery day, and return the shards' numbers.

    The log has the result of each dbt model and test. If a test fails, the marts stay as they were.
    """
    with current_run() as run:
        marts = _build(run).marts
        describe_marts(run.workspace, marts.version.number)
        return marts.shards or [0]


@task(execution_timeout=FIRST_LOAD)
def check_quality() -> list[int]:
    """Run Great Expectations on the marts, suspend bad meters, and return the shards' numbers.

    A check that does not hold stops the run, and the log links to it in Data Docs. Mend the files
    and clear this task, which then loads them and builds the marts before it checks again.
    """
    from pipelines.quality.gate import check
    from storage.runs import Run

    with current_run() as run:
        opened = _build(run) if is_repeat() else Run.open(run.workspace, run.id)
        check(opened)
        return opened.marts.shards or [0]


def _load(run: "RunFiles") -> None:
    from pipelines.job import load_folder

    folder = get_current_context()["params"]["data"]
    load_folder(run.workspace, Path(folder) if folder else None, run.id)


def _build(run: "RunFiles") -> "Run":
    from pipelines.job import prepare_run

    if get_current_context()["ti"].try_number > 1:  # a file may have been mended since `ingest`
        _load(run)
    # Only a DAG that trains needs the workspace's own features, or is stopped by a broken one.
    trains = get_current_context()["dag"].has_task("train.fit")
    return prepare_run(run.workspace, run.id, delivery_day(run.workspace), with_features=trains)


def start_and_load(job: str, *, pulls: bool = False) -> XComArg:
    """Add the tasks that open a run and bring the marts up to date, and return its shards."""
    started, sources, shards = start(job), ingest(), transform()
    started >> sources
    (pull.expand(source=sources) if pulls else sources) >> shards
    return shards
