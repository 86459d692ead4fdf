"""The Airflow DAG that adds providers up. It exists only in a workspace with `[providers]`."""

from airflow.sdk import Param, get_current_context, task

from dags.common.assets import DAY_AHEAD
from dags.common.defaults import DATE, SETTINGS, flexcast_dag
from dags.common.loading import start
from dags.common.steps import current_run, delivery_day

PARTIAL = Param(False, type="boolean", title="Publish even if a provider is missing")


@task(outlets=[DAY_AHEAD])
def federate() -> None:
    """Add up the providers' totals, fit the flexibility model on them, and publish."""
    from pipelines.federate.federate import federate

    with current_run() as run:
        is_partial = get_current_context()["params"]["partial"]
        federate(run, delivery_day(run.workspace), is_partial=is_partial)


@flexcast_dag(
    SETTINGS.federate_schedule,
    "Add up the providers' forecasts, for a grid operator",
    params={"date": DATE, "partial": PARTIAL},
    is_paused_upon_creation=False,
)
def flexcast_federate() -> None:
    """### An operator's total across providers

    For a workspace with `[providers]` and no meters of its own. A provider that is down or stale
    fails the run by name, unless `partial` is set.
    """
    start("daily") >> federate()


if SETTINGS.providers:
    flexcast_federate()
