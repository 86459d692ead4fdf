"""The Airflow DAG that refreshes today's baseline."""

from airflow.sdk import task

from dags.common.assets import INTRADAY
from dags.common.defaults import AS_OF, DATA, SETTINGS, flexcast_dag
from dags.common.loading import start_and_load
from dags.common.publishing import publish
from dags.common.steps import as_of, run_step


@task
def refresh() -> None:
    """Correct the rest of today's baseline by its errors so far."""
    from pipelines.forecast.intraday import refresh

    run_step(refresh, now=as_of())


@flexcast_dag(
    SETTINGS.intraday_schedule,
    "Correct the rest of today's baseline; switch this on if your meters report live",
    params={"as_of": AS_OF, "data": DATA},
    is_paused_upon_creation=True,
)
def flexcast_intraday() -> None:
    """### The rest of today, from meters that report live

    Publishes `intraday` beside the day-ahead baseline, which stays as it was bid and is settled on.
    """
    built = start_and_load("intraday", pulls=True)
    built >> refresh() >> publish.override(outlets=[INTRADAY])()


flexcast_intraday()
