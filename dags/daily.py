"""The Airflow DAG that retrains the models and publishes tomorrow's forecasts."""

from typing import Any

from airflow.sdk import Param, TriggerRule, get_current_context, task

from dags.common.assets import DAY_AHEAD, DEVICES_MODEL, SETTLEMENTS, describe_model
from dags.common.defaults import DATA, DATE, ONE_SHARD, SETTINGS, flexcast_dag
from dags.common.loading import check_quality, start_and_load
from dags.common.publishing import publish
from dags.common.steps import run_id, run_step, task_log
from dags.common.training import select, train

RESELECT = Param(False, type="boolean", title="Choose the models again, even without drift")


@task.branch
def monitor() -> list[str]:
    """Score earlier forecasts against their readings, and look for drift.

    Drift, or the lack of a champion, sends the run through **select**. Otherwise that is skipped.
    """
    from pipelines.monitor.drift import monitor

    reselect = get_current_context()["params"]["reselect"]
    return ["select.assess"] if run_step(monitor, reselect=reselect) else []


@task(execution_timeout=ONE_SHARD)
def forecast_homes(shard: int) -> None:
    """Keep the baseline of each home in one shard, to settle events on.

    It takes those that **fit** made if that fit is now registered, and otherwise makes them.
    """
    from pipelines.forecast.demand import forecast_shard

    run_step(forecast_shard, shard=shard)


@task
def total_demand() -> None:
    """Add the homes' baselines up by place and asset class."""
    from pipelines.forecast.demand import total_demand

    run_step(total_demand)


@task
def forecast_flexibility() -> None:
    """Forecast quantiles of demand for each planned event and standing scenario."""
    from pipelines.forecast.flexibility import forecast_flexibility

    run_step(forecast_flexibility)


@task
def fit_devices() -> list[int]:
    """Fit the model of EVs and appliances, and divide the devices into batches.

    A small portfolio's offers are made here too, and **offer** is skipped.
    """
    from pipelines.offers.daily import fit_devices

    return run_step(fit_devices)


@task(execution_timeout=ONE_SHARD)
def offer(batch: int) -> None:
    """Make flex-offers for one batch of EVs and appliances, or of heat pumps."""
    from pipelines.offers.daily import offer

    run_step(offer, batch=batch)


@task(trigger_rule=TriggerRule.NONE_FAILED, outlets=[DEVICES_MODEL])
def make_offers() -> None:
    """Join the batches' offers, add the batteries', and register the devices' model."""
    from pipelines.offers.daily import make_offers

    run_step(make_offers)
    describe_model(DEVICES_MODEL)


@task
def schedule_offers() -> None:
    """Schedule and aggregate the offers, if the day's prices have already come."""
    from pipelines.offers.schedule import schedule_offers

    run_step(schedule_offers)


@task
def plan_settlement() -> list[Any]:
    """Find the shards with new events or new data, and divide them into batches.

    If they are few, **measure** is skipped and **settle** measures them.
    """
    from pipelines.settle.daily import plan_settlement

    return run_step(plan_settlement)


@task
def measure(batch: Any) -> None:
    """Work out each home's delivery and payment, in one batch of shards."""
    from pipelines.settle.daily import measure

    run_step(measure, batch=batch)


@task(trigger_rule=TriggerRule.NONE_FAILED, outlets=[SETTLEMENTS])
def settle() -> None:
    """Add the shards up, and make a new version of each event that has ended or has changed."""
    from pipelines.settle.daily import settle

    run_step(settle)


@task
def tidy() -> None:
    """Delete the results and models that the `keep` settings let go, and merge small files."""
    from pipelines.publish.retention import tidy
    from storage.runs import Run
    from storage.workspace import Workspace

    with task_log():
        tidy(Run.open(Workspace.open(), run_id()))


@flexcast_dag(
    SETTINGS.daily_schedule,
    "Retrain the models, and publish tomorrow's baseline, flexibility and flex-offers",
    params={"date": DATE, "data": DATA, "reselect": RESELECT},
)
def flexcast_daily() -> None:
    """### Tomorrow's baseline, flexibility and flex-offers

    Loads and pulls new data, checks it, refits the models, settles past events and publishes one
    delivery day.

    - A scheduled or backfilled run forecasts the day after its logical date, from what was known
      then. A backfill does not move `champion`.
    - A run that fails leaves the last publication in place. Bad data fails at once, with the cause
      at the top of the task's log: mend it, and clear that task. Other faults are retried.
    - A second run for a day supersedes the first.
    """
    built = start_and_load("daily", pulls=True)
    shards = built >> check_quality()
    published = publish.override(outlets=[DAY_AHEAD])(is_daily=True)
    (
        shards
        >> monitor()
        >> select(shards)
        >> train(shards)
        >> forecast_homes.expand(shard=shards)
        >> total_demand()
        >> forecast_flexibility()
        >> published
    )
    devices, stale = shards >> fit_devices(), shards >> plan_settlement()
    offer.expand(batch=devices) >> make_offers() >> schedule_offers() >> published
    measure.expand(batch=stale) >> settle() >> published
    published >> tidy()


flexcast_daily()
