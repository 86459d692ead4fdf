"""The tasks that choose, fit and register the models."""

from airflow.sdk import TaskGroup, TriggerRule, XComArg, get_current_context, task

from dags.common.assets import DEMAND_MODEL, FLEXIBILITY_MODEL, describe_model
from dags.common.defaults import ONE_SHARD
from dags.common.steps import run_step


@task(execution_timeout=ONE_SHARD)
def assess(shard: int) -> None:
    """Score every demand design on one shard's held-out days. The first shards stand for all."""
    from pipelines.train.selection import assess_shard

    run_step(assess_shard, shard=shard)


@task
def choose() -> None:
    """Log the comparison of the demand designs to MLflow, and choose the one to fit."""
    from pipelines.train.selection import choose

    run_step(choose)


@task(trigger_rule=TriggerRule.NONE_FAILED, execution_timeout=ONE_SHARD)
def fit(shard: int) -> None:
    """Fit the chosen demand design to the latest readings of one shard of homes.

    In the daily job this makes their baselines too, so that the shard is read once.
    """
    from pipelines.forecast.demand import fit_and_forecast
    from pipelines.train.fit import fit_shard

    forecasts = get_current_context()["dag"].has_task("forecast_homes")
    run_step(fit_and_forecast if forecasts else fit_shard, shard=shard)


@task(outlets=[DEMAND_MODEL])
def register() -> None:
    """Register the day's demand model in MLflow, as the next version and the `champion`."""
    from pipelines.train.register import register_demand

    run_step(register_demand)
    describe_model(DEMAND_MODEL)


@task(outlets=[FLEXIBILITY_MODEL])
def fit_flexibility() -> None:
    """Fit the model of how homes respond to events, and register it in MLflow.

    Its designs are compared whenever demand's are. With too few past events there is no model.
    """
    from pipelines.train.register import train_flexibility

    run_step(train_flexibility)
    describe_model(FLEXIBILITY_MODEL)


def select(shards: XComArg) -> TaskGroup:
    """Return the group of tasks that choose the designs."""
    with TaskGroup("select", tooltip="Compare every design on held-out days") as group:
        assess.expand(shard=shards) >> choose()
    return group


def train(shards: XComArg) -> TaskGroup:
    """Return the group of tasks that fit and register the models."""
    with TaskGroup("train", tooltip="Fit the chosen designs, and move `champion`") as group:
        fit.expand(shard=shards) >> register() >> fit_flexibility()
    return group
