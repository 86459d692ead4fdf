"""The task that publishes a run."""

from airflow.sdk import get_current_context, task

from dags.common.assets import describe
from dags.common.steps import current_run


@task
def publish(*, is_daily: bool = False) -> None:
    """Publish the run's tables in one transaction, in place of the day's earlier ones."""
    from pipelines.publish.publish import publish, publish_day
    from storage.runs import Run

    with current_run() as run:
        opened = Run.open(run.workspace, run.id)
        (publish_day if is_daily else publish)(opened)
    for asset in get_current_context()["outlets"]:
        describe(asset, run=run.id, date=str(opened.day), flags=opened.flags())
