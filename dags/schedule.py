"""The Airflow DAGs that watch for prices, and schedule the offers when they come."""

from datetime import UTC, datetime

from airflow.sdk import task
from airflow.sdk.exceptions import AirflowSkipException

from dags.common.assets import PRICES_AND_EVENTS, SCHEDULES, describe
from dags.common.defaults import BOOKKEEPING, DATA, DATE, SETTINGS, flexcast_dag
from dags.common.loading import start_and_load
from dags.common.steps import run_id, run_step, task_log


@task(outlets=[PRICES_AND_EVENTS], retries=0, execution_timeout=BOOKKEEPING)
def watch() -> None:
    """Fetch prices and events. This is skipped, and so starts nothing, unless one is new."""
    from pipelines.reschedule import watch
    from storage.workspace import Workspace

    with task_log():
        loads = watch(Workspace.open(create=True))
    if not loads:
        raise AirflowSkipException("There is nothing new to schedule on.")
    describe(PRICES_AND_EVENTS, loads=loads)


@task(outlets=[SCHEDULES])
def reschedule() -> None:
    """Schedule what is left of the published offers, and publish the schedules."""
    from pipelines.reschedule import reschedule

    run_step(reschedule, now=datetime.now(UTC))
    describe(SCHEDULES, run=run_id())


@flexcast_dag(
    SETTINGS.prices_schedule,
    "Watch for new prices and events",
    on_failure_callback=None,  # the daily job meets the same fault, and alerts once
)
def flexcast_prices() -> None:
    """### Have the prices come?

    New prices or events, from any source, update the asset that starts `flexcast_schedule`.
    """
    watch()


@flexcast_dag(
    PRICES_AND_EVENTS,
    "Schedule the published flex-offers on new prices and events",
    params={"date": DATE, "data": DATA},
)
def flexcast_schedule() -> None:
    """### Schedules, when the prices come

    Schedules the latest published day, and what is left of today. Its offers stay as they were.
    """
    start_and_load("schedule") >> reschedule()


flexcast_prices()
flexcast_schedule()
