"""`flexcast value`, as a user runs it."""

import numpy as np
import pytest

from tests.market.offers.making import price_rows
from tests.support import command


@pytest.fixture
def value(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mwh = np.tile([100, -100], 120)
    # The premium is 10 for eight days, and 30 in the two that are valued.
    regulating = 50 + np.sign(mwh) * np.where(np.arange(240) < 192, 10, 30)
    rows = price_rows([50] * 240, 60, imbalance_mwh=mwh, imbalance_per_mwh=regulating)
    rows.to_parquet("prices.parquet")
    price_rows([60, 20] * 12, 60).to_parquet("spot.parquet")
    return lambda *options: command("value", "--format", "json", *options)


@pytest.mark.slow
def test_the_model_never_sees_the_period_that_it_values(value, tmp_path):
    result = value(
        "--prices", "prices.parquet", "--hours", 1, "--amount-mw", 50, "--chart", "c.png"
    )
    forward = result.rows.set_index("direction").loc["forward"]
    assert (forward["saving_pct"], forward["saving_per_day"]) == (50, 24 * 50 * 10)
    assert "24,000 a day by the model, and 72,000 as published" in result.err
    assert "upper bound" in result.err
    assert (tmp_path / "c.png").read_bytes().startswith(b"\x89PNG")


def test_a_period_with_no_history_says_that_the_model_is_fitted_within_it(value):
    result = value("--prices", "prices.parquet", "--from", "2025-01-14", "--models")
    assert len(result.rows) == 15
    assert "fitted within it" in result.err


def test_prices_with_no_imbalance_are_valued_in_the_spot_market(value):
    result = value("--prices", "spot.parquet", "--direction", "forward", "--amount-mw", 1)
    assert set(result.rows["saving_per_day"]) == {12 * 40}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--prices", "spot.parquet", "--objective", "imbalance-cost"], "no prices with imbalance"),
        (["--prices", "spot.parquet", "--from", "2030-01-01"], "no spot prices to value"),
        (["--prices", "spot.parquet", "--hours", "1,nan"], "not a list"),
        (["--replay", "--hours", "4"], "no option of the what-if"),
        ([], "no workspace"),
    ],
)
def test_what_cannot_be_valued_is_refused(value, options, complaint):
    result = value(*options)
    assert (result.code, result.out) == (2, "")
    assert complaint in result.err


@pytest.mark.slow
def test_a_replay_saves_something_but_less_than_foresight(simulated_workspace):
    period = ["--from", "2025-02-01", "--to", "2025-02-04"]
    result = command(
        "value", "--replay", "--home", simulated_workspace.home, *period, "--format", "json"
    )
    rows = result.rows.set_index("objective")
    assert 0 < rows["saving"]["spot"] <= rows["realised"]["spot"] < rows["perfect"]["spot"]
    assert rows["comfort_lost_pct"]["comfort"] <= rows["comfort_lost_pct"]["spot"]
    assert 0 < rows["saving"]["plug-in"] < rows["perfect"]["plug-in"]
    assert rows["charged_pct"]["plug-in"] > 95
    assert rows["market"]["imbalance-cost"] == "regulating"
    assert "simulated" in result.err


@pytest.mark.slow
def test_the_danish_study_is_as_documented(real_data):
    options = ["--direction", "forward", "--hours", "4,24", "--amount-mw", 100, "--format", "json"]
    result = command("value", "--prices", real_data / "markets/dk1-2021.parquet", *options)
    assert result.rows["saving_pct"].round(1).tolist() == [33.3, 51.2]
