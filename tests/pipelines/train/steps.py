"""The daily job's steps from the choice of design to the baselines, for one shard."""

import shutil

import pandas as pd

from features.calendar import DAY, Calendar, days_between
from pipelines.forecast.demand import fit_and_forecast, forecast_shard, total_demand
from pipelines.train.models import keep_demand_design
from pipelines.train.register import register_demand
from pipelines.train.selection import assess_shard, choose
from pipelines.train.served.demand import CALENDAR, example
from storage.marts import Marts
from storage.runs import Run, RunFiles
from storage.serving.publications import ServingDatabase
from tests.support import PUBLISHED_DAY


def example_rows(day, *optional):
    days = pd.DataFrame(0.0, days_between(day - 8 * DAY, day), CALENDAR)
    return example(days, Calendar(), 2, list(optional))


def published_run(workspace):
    return RunFiles(workspace, ServingDatabase(workspace).published()[PUBLISHED_DAY])


def begin(workspace, name, day=PUBLISHED_DAY):
    run = Run.begin(workspace, name, day, Marts.open(workspace))
    shutil.copy(published_run(workspace).folder / "suspended.parquet", run.folder)
    keep_demand_design(run)
    return run


def select(run):
    assess_shard(run, 0)
    choose(run)


def serve(run):
    """Return the design that made the run's baselines."""
    fit_and_forecast(run, 0)
    register_demand(run)
    forecast_shard(run, 0)
    total_demand(run)
    return run.load("demand")["model_version"][0].split("/")[0]
