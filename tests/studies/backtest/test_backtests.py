import re
from datetime import date
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from pipelines.inputs import ForecastInputs
from storage.baselines import load_baselines
from storage.runs import run_folder
from storage.serving.publications import ServingDatabase
from studies.backtest.common import inputs_with_actuals
from studies.backtest.demand import backtest_shards
from tests.support import PUBLISHED_DAY, command
from training.demand.bl01 import Bl01Design

pytestmark = pytest.mark.slow


def backtest(kind, workspace, first, last, out, *options):
    period = "--from", first, "--to", last, "--out", out, "--format", "json"
    return command("backtest", kind, "--home", workspace.home, *period, *options)


def test_the_back_tests_give_what_the_daily_job_published(published_workspace, tmp_path):
    serving, out = ServingDatabase(published_workspace), tmp_path / "out.parquet"
    record = serving.record()
    design = record["demand_model"].split("/")[0]
    scores = backtest(
        "demand", published_workspace, PUBLISHED_DAY, PUBLISHED_DAY, out, "--model", design
    ).rows
    assert {"all", "horizon", "season", "gsp_group", "asset_class", "segment"} <= set(scores["by"])
    units, kwh = load_baselines(run_folder(published_workspace, record["run_id"]), 0)
    tested = pd.read_parquet(out).pivot(index="unit_id", columns="ts", values="kwh")
    np.testing.assert_allclose(tested.loc[units["unit_id"]], kwh[:, :48], atol=2e-3)


def test_a_back_test_further_ahead_sees_no_later_reading(simulated_workspace):
    def forecast_kwh(change_from):
        inputs = inputs_with_actuals(simulated_workspace, PUBLISHED_DAY, PUBLISHED_DAY)
        panel = inputs.panel(0, inputs.history_start(date.min))
        panel.kwh[:, panel.index(PUBLISHED_DAY) - change_from :] *= 2
        with mock.patch.object(ForecastInputs, "panel", return_value=panel):
            [shard] = backtest_shards(inputs, [Bl01Design()], PUBLISHED_DAY, 28, lead_days=4)
        return np.nan_to_num(shard.forecasts_kwh[0])

    np.testing.assert_array_equal(forecast_kwh(0), forecast_kwh(5))
    assert forecast_kwh(6).sum() > forecast_kwh(5).sum()


def test_flexibilitys_quantiles_are_ordered_and_its_bids_are_scored(simulated_workspace, tmp_path):
    out = tmp_path / "out.parquet"
    scores = backtest(
        "flexibility", simulated_workspace, "2025-01-12", "2025-02-08", out, "--refit-days", 14
    ).rows
    quantiles = pd.read_parquet(out).pivot(
        index=["gsp_group", "ts"], columns="quantile", values="kwh"
    )
    assert quantiles.shape == (3 * 28 * 48, 19)
    assert (np.diff(quantiles) >= 0).all()
    assert 80 < scores["coverage_pct"][0] < 97
    assert scores.query("by == 'bid'")["energy_hit_pct"].is_monotonic_increasing
    early = backtest("flexibility", simulated_workspace, "2024-11-10", "2024-11-12", out)
    assert (early.code, "Too little history" in early.err) == (2, True)


def test_starts_beat_chance_and_an_unknown_model_is_named(simulated_workspace, tmp_path):
    out = tmp_path / "out.parquet"
    (overall, *_) = backtest(
        "starts", simulated_workspace, "2025-01-12", "2025-02-08", out
    ).rows.itertuples()
    assert overall.average_precision_pct > 4 * overall.started_pct
    assert list(pd.read_parquet(out)) == ["unit_id", "ts", "probability"]
    assert (
        "arima"
        in backtest(
            "starts", simulated_workspace, "2025-01-12", "2025-02-08", out, "--model", "x"
        ).err
    )


def test_the_manuals_python_runs(published_workspace, monkeypatch):
    monkeypatch.setenv("FLEXCAST_HOME", str(published_workspace.home))
    code, _ = re.findall(
        r"```python\n(.*?)```",
        (Path(__file__).parents[3] / "docs/how-to/backtest.md").read_text(),
        re.S,
    )
    exec(code, names := {})
    scores = names["result"].scores
    assert list(scores.index) == ["bl01", "regression", "ridge"]
    assert scores["home_rmse_pct"]["ridge"] < scores["home_rmse_pct"]["bl01"]
    assert scores["worst_kwh"].gt(0).all()
    assert len(names["demand"]) == 3 * 48
