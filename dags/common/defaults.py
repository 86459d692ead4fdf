"""The DAGs' schedule, retries, time-outs and parameters."""

from collections.abc import Callable
from datetime import timedelta
from functools import partial
from typing import Any

from airflow.sdk import DAG, Asset, Context, CronTriggerTimetable, Param, dag

from storage.settings import find_home, load_settings

SETTINGS = load_settings(find_home())

# Many times what each kind of task takes, so that only one that hangs is stopped.
BOOKKEEPING = timedelta(minutes=15)
ONE_SHARD = timedelta(hours=1)
WHOLE_PORTFOLIO = timedelta(hours=4)
FIRST_LOAD = timedelta(hours=12)


def _text(title: str, description: str, **schema: Any) -> Param:
    return Param(None, type=["null", "string"], title=title, description=description, **schema)


DATE = _text(
    "Delivery day",
    "Empty: tomorrow when scheduled, else the latest day that the data allows.",
    format="date",
)
DATA = _text("Portfolio folder", "An absolute path to load first. Empty: the `data` setting.")
AS_OF = _text("As of", "Readings after this time are not seen. Empty: now.", format="date-time")


def alert_failure(context: Context) -> None:
    """Tell the webhook that a run has failed after its last retry."""
    from pipelines.outcome import report_failure
    from storage.workspace import Workspace

    report_failure(Workspace.open(), context["dag"].dag_id, context["run_id"])


def flexcast_dag(
    schedule: str | Asset, description: str, **options: Any
) -> Callable[..., Callable[[], DAG]]:
    """Return Airflow's `@dag` decorator, for an asset or a cron schedule in local time."""
    defaults: dict[str, Any] = {
        # An operator's workspace has no meters, so only `flexcast_federate` has work to do.
        "is_paused_upon_creation": bool(SETTINGS.providers),
        "on_failure_callback": alert_failure,
    }
    cron = partial(CronTriggerTimetable, timezone=SETTINGS.timezone, run_immediately=timedelta(0))
    return dag(
        description=description,
        schedule=cron(schedule) if isinstance(schedule, str) else schedule,
        catchup=False,
        max_active_runs=1,
        tags=["flexcast"],
        default_args={
            "owner": "flexcast",
            "retries": SETTINGS.task_retries,
            "retry_delay": timedelta(seconds=SETTINGS.retry_seconds),
            "execution_timeout": WHOLE_PORTFOLIO,
            "show_return_value_in_logs": False,
        },
        **defaults | options,
    )
