"""The Airflow DAG that works out FlexiScores."""

from airflow.sdk import task

from dags.common.assets import FLEXISCORES
from dags.common.defaults import DATA, DATE, ONE_SHARD, SETTINGS, flexcast_dag
from dags.common.loading import start_and_load
from dags.common.publishing import publish
from dags.common.steps import run_step


@task(execution_timeout=ONE_SHARD)
def score_homes(shard: int) -> None:
    """Work out the FlexiScore of each home in one shard."""
    from pipelines.weekly.flexiscore.job import score_shard

    run_step(score_shard, shard=shard)


@task
def combine() -> None:
    """Rank the homes, and summarise each GSP Group."""
    from pipelines.weekly.flexiscore.job import combine_scores

    run_step(combine_scores)


@flexcast_dag(
    SETTINGS.score.schedule,
    "Score how flexible each home is",
    params={"date": DATE, "data": DATA},
)
def flexcast_score() -> None:
    """### FlexiScore

    Scores every home over the last weeks, and publishes each GSP Group's scores.
    """
    shards = start_and_load("score")
    scored = score_homes.expand(shard=shards)
    scored >> combine() >> publish.override(outlets=[FLEXISCORES])()


flexcast_score()
