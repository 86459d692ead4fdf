"""The daily job's steps, called in order without Airflow, which is quicker."""

import shutil
from datetime import timedelta
from unittest import mock

import pandas as pd
import pytest

from pipelines import job
from pipelines.forecast.demand import forecast_shard, total_demand
from pipelines.forecast.flexibility import forecast_flexibility
from pipelines.monitor.drift import monitor
from pipelines.offers.daily import fit_devices, make_offers
from pipelines.offers.schedule import schedule_offers
from pipelines.outcome import start_run
from pipelines.publish.publish import publish_day
from pipelines.quality.gate import check
from pipelines.train.fit import fit_shard
from pipelines.train.models import DEMAND, FLEXIBILITY
from pipelines.train.register import register_demand, train_flexibility
from pipelines.train.selection import assess_shard, choose
from storage.registry import Registry
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from tests.support import LAST_DAY, PUBLISHED_DAY, command, write_portfolio

pytestmark = pytest.mark.slow

NEXT_DAY = LAST_DAY + timedelta(2)
# Drawing them takes seconds, and the real DAG's tests draw the same ones.
without_charts = mock.patch.object(Registry, "log_figure", mock.Mock())


def show(home, what, day=PUBLISHED_DAY):
    return command("show", what, "--home", home, "--date", day, "--format", "json").rows


def run_job(workspace, folder, day=None):
    """Return the run's notes. The portfolios here have one shard."""
    job.load_folder(workspace, folder)
    run = job.prepare_run(workspace, start_run(workspace, "daily"), day)
    check(run)
    if monitor(run):
        assess_shard(run, 0)
        choose(run)
    fit_shard(run, 0)
    register_demand(run)
    train_flexibility(run)
    forecast_shard(run, 0)
    assert not fit_devices(run)
    for step in (total_demand, forecast_flexibility, make_offers, schedule_offers, publish_day):
        step(run)
    return " ".join(run.notes())


def scaled_readings(portfolio, since, factor):
    rows = pd.read_parquet(portfolio / "readings")
    rows = rows[rows["ts"] >= pd.Timestamp(since, tz="UTC")]
    return rows.assign(kwh=rows["kwh"] * factor)


@without_charts
def test_a_shift_in_load_reopens_the_choice_before_the_forecast(
    published_workspace, simulated_portfolio, tmp_path
):
    shifted = scaled_readings(simulated_portfolio, PUBLISHED_DAY, 1.6)
    said = run_job(published_workspace, write_portfolio(tmp_path / "x", readings=shifted))
    assert "Drift: the change in load" in said
    record = ServingDatabase(published_workspace).runs().iloc[-1]
    champion = Registry(published_workspace).champion(DEMAND)
    assert (record["training"], champion.chosen_for) == ("selection", NEXT_DAY)
    assert set(show(published_workspace.home, "demand", NEXT_DAY)["model_version"]) == {
        champion.label
    }


@without_charts
def test_what_comes_after_the_origin_changes_nothing(
    simulated_workspace, published_home, simulated_portfolio, tmp_path
):
    runs = pd.read_parquet(simulated_portfolio / "runs")
    runs = runs[runs["start"] >= pd.Timestamp(PUBLISHED_DAY, tz="UTC")]
    later = write_portfolio(
        tmp_path / "later",
        readings=scaled_readings(simulated_portfolio, PUBLISHED_DAY - timedelta(1), 3),
        runs=runs.assign(kwh=runs["kwh"] / 2),
    )
    run_job(simulated_workspace, later, PUBLISHED_DAY)
    for what in ("demand", "flexibility", "offers", "assets", "schedules"):
        pd.testing.assert_frame_equal(
            show(simulated_workspace.home, what).drop(columns="run_id"),
            show(published_home, what).drop(columns="run_id"),
            atol=1.5e-6,  # the last digit that is printed may round either way
        )


def test_a_young_portfolio_gets_a_baseline_and_no_invented_response(simulated_portfolio, tmp_path):
    recent = scaled_readings(simulated_portfolio, LAST_DAY - timedelta(12), 1)
    folder = write_portfolio(tmp_path / "young", readings=recent)
    shutil.copy(simulated_portfolio / "events.csv", folder)
    said = run_job(Workspace.open(tmp_path / "home", create=True), folder)
    assert len(show(tmp_path / "home", "demand", NEXT_DAY)) == 48
    assert show(tmp_path / "home", "flexibility", NEXT_DAY).empty
    assert "Too little history to forecast flexibility" in said
    assert Registry(Workspace.open(tmp_path / "home")).champion(FLEXIBILITY) is None
