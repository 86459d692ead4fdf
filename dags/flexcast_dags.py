"""flexcast's Airflow DAGs. Tasks pass ids, never data, and import their models as they run."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from airflow.sdk import (
    CronTriggerTimetable,
    Param,
    TriggerRule,
    dag,
    get_current_context,
    task,
    task_group,
)
from airflow.sdk.exceptions import AirflowFailException

from storage.errors import BadInputError
from storage.settings import find_home, load_settings

if TYPE_CHECKING:
    from storage.runs import Run
    from storage.workspace import Workspace

SETTINGS = load_settings(find_home())
EVERY_DAG: dict[str, Any] = {
    "catchup": False,
    "max_active_runs": 1,
    "tags": ["flexcast"],
    "default_args": {"retries": SETTINGS.task_retries, "retry_delay": timedelta(minutes=1)},
}
DATE = Param(
    None,
    type=["null", "string"],
    format="date",
    title="Delivery day",
    description="Empty: tomorrow when scheduled, else the latest day that the data allows.",
)
DATA = Param(
    None,
    type=["null", "string"],
    title="Portfolio folder",
    description="An absolute path to load first. Empty: the workspace's `data` setting.",
)
RESELECT = Param(False, type="boolean", title="Choose the models again, even without drift")


@contextmanager
def workspace_for(run_id: str) -> Iterator["Workspace"]:
    from pipelines.job import failure_recorded
    from storage.workspace import Workspace

    workspace = Workspace.open()
    try:
        with failure_recorded(workspace, run_id):
            yield workspace
    except BadInputError as error:
        raise AirflowFailException(str(error)) from None  # a retry would meet the same data


@contextmanager
def opened(run_id: str) -> Iterator["Run"]:
    from storage.runs import Run

    with workspace_for(run_id) as workspace:
        yield Run.open(workspace, run_id)


@task
def ingest(job: str) -> str:
    """Append new files to the raw lake."""
    from pipelines.job import load_folder, start
    from storage.workspace import Workspace

    context = get_current_context()
    given_id = (context["dag_run"].conf or {}).get("flexcast_run")
    run_id = start(Workspace.open(create=True), job, given_id)
    folder = context["params"]["data"]
    with workspace_for(run_id) as workspace:
        load_folder(workspace, Path(folder) if folder else None)
    return run_id


@task
def transform(run: str) -> list[int]:
    """Build and test the marts with dbt. Returns the shards."""
    from pipelines.job import prepare

    context = get_current_context()
    dag_run, chosen = context["dag_run"], context["params"]["date"]
    with workspace_for(run) as workspace:
        day = date.fromisoformat(chosen) if chosen else None
        if not day and dag_run.logical_date and dag_run.run_type in ("scheduled", "backfill"):
            day = workspace.calendar.day_of(dag_run.logical_date) + timedelta(days=1)
        return prepare(workspace, run, day).marts.shards or [0]


@task
def check_quality(run: str) -> None:
    """Suspend bad meters, and stop on a bad batch."""
    from pipelines.quality.gate import check

    with opened(run) as this:
        check(this)


@task.branch
def monitor(run: str) -> str:
    """Score earlier publications, and go on to selection if they or the inputs have drifted."""
    from pipelines.monitor.drift import monitor

    with opened(run) as this:
        must_choose = monitor(this, reselect=get_current_context()["params"]["reselect"])
    return "select.assess" if must_choose else "refit.fit"


@task
def assess(run: str, shard: int) -> None:
    """Fit every design on one shard, and score it on held-out days."""
    from pipelines.train.shards import assess_shard

    with opened(run) as this:
        assess_shard(this, shard)


@task
def fit(run: str, shard: int) -> None:
    """Refit the champion's design on one shard."""
    from pipelines.train.shards import refit_shard

    with opened(run) as this:
        refit_shard(this, shard)


@task
def register(run: str, is_selection: bool) -> None:
    """Fit the flexibility model, log both models to MLflow, and move `champion`."""
    from pipelines.train.training import register_models

    with opened(run) as this:
        register_models(this, is_selection=is_selection)


@task(trigger_rule=TriggerRule.NONE_FAILED)
def forecast_homes(run: str, shard: int) -> None:
    """Each home's baseline, for one shard."""
    from pipelines.forecast.demand import forecast_shard

    with opened(run) as this:
        forecast_shard(this, shard)


@task
def forecast_groups(run: str) -> None:
    """Sum the baselines, and forecast demand given each event and scenario."""
    from pipelines.forecast.demand import total_demand
    from pipelines.forecast.flexibility import forecast_flexibility

    with opened(run) as this:
        total_demand(this)
        forecast_flexibility(this)


@task
def make_offers(run: str) -> None:
    """Flex-offers for EVs and wet appliances."""
    from pipelines.forecast.offers import make_offers

    with opened(run) as this:
        make_offers(this)


@task
def publish(run: str) -> None:
    """Replace the day's serving rows in one transaction."""
    from pipelines.publish import publish

    with opened(run) as this:
        publish(this)


@task
def finish(run: str) -> None:
    """Record that the retraining is done."""
    from storage.serving.publications import Serving

    with workspace_for(run) as workspace:
        Serving(workspace).end_run(run, "finished")


@task_group
def select(run: Any, shards: Any) -> None:
    """Compare every design on held-out days, and serve the best."""
    chosen = register.override(task_id="choose")(run, is_selection=True)
    assess.partial(run=run).expand(shard=shards) >> chosen


@task_group
def refit(run: Any, shards: Any) -> None:
    """Fit the champion's design on the latest data."""
    fit.partial(run=run).expand(shard=shards) >> register(run, is_selection=False)


@dag(
    schedule=CronTriggerTimetable(SETTINGS.daily_schedule, timezone=SETTINGS.timezone),
    params={"date": DATE, "data": DATA, "reselect": RESELECT},
    **EVERY_DAG,
)
def flexcast_daily() -> None:
    """### Tomorrow's baseline, flexibility and flex-offers

    Loads new files, checks them, refits the models and publishes one delivery day. Drift, or the
    lack of a champion, sends the run through **select** instead of **refit**.

    - A scheduled or backfilled run forecasts the day after its logical date, from what was known
      then. A backfill does not move `champion`.
    - A run that fails leaves the last publication in place. Bad data fails at once, with the cause
      in the task's log and in `flexcast show runs`; other faults are retried.
    - A second run for a day supersedes the first.
    """
    run = ingest("daily")
    shards = transform(run)
    checked = shards >> check_quality(run)
    homes = forecast_homes.partial(run=run).expand(shard=shards)
    checked >> monitor(run) >> [select(run, shards), refit(run, shards)] >> homes
    [homes >> forecast_groups(run), checked >> make_offers(run)] >> publish(run)


@dag(
    schedule=CronTriggerTimetable(SETTINGS.retrain_schedule, timezone=SETTINGS.timezone),
    params={"date": DATE, "data": DATA},
    **EVERY_DAG,
)
def flexcast_retrain() -> None:
    """### Choose the models again

    Compares every design on held-out days, logs each to MLflow, and makes the best `champion`.
    It publishes nothing: the next daily run refits the winners.
    """
    run = ingest("retrain")
    shards = transform(run)
    shards >> check_quality(run) >> select(run, shards) >> finish(run)


flexcast_daily()
flexcast_retrain()
