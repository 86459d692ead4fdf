import json

import pandas as pd
import pytest

from tests.support import command, load_workspace

pytestmark = pytest.mark.slow

PERIOD = "--from", "2025-02-01", "--to", "2025-02-07", "--format", "json"
OWN = """
from sklearn.naive_bayes import GaussianNB
def model(): return GaussianNB()
def evening(usage, days): return {"is_evening": usage.edges[:-1] >= 17}
def most(started, probability): return probability.max()
"""


def test_offers_written_as_flexoffer_json_can_be_scheduled(
    simulated_workspace, simulated_portfolio, tmp_path
):
    out, home = tmp_path / "offers.json", simulated_workspace.home
    offers = command(
        "offers", "--home", home, "--date", "2025-02-05", "--out", out, "--format", "json"
    ).rows
    assert len(json.loads(out.read_text())["flexOffer"]) == len(offers) > 10
    slices = command(
        "schedule", out, "--prices", simulated_portfolio / "prices.parquet", "--format", "json"
    ).rows
    kwh = slices.groupby("offer_id")["kwh"].sum()[offers["offer_id"]].to_numpy()
    assert ((kwh >= offers["min_kwh"] - 1e-5) & (kwh <= offers["max_kwh"] + 1e-5)).all()


def test_a_sweep_takes_a_users_own_code_and_skips_what_it_has_run(
    simulated_workspace, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(OWN)
    options = [
        "--model",
        "frequency",
        "--model",
        "mine.py:model",
        "--features",
        "habits,mine.py:evening",
    ]
    options += [
        "--resolution",
        "hourly",
        "--resolution",
        "grouped",
        "--threshold",
        0.3,
        "--metric",
        "mine.py:most",
    ]
    first, again = (
        command("backtest", "sweep", "--home", simulated_workspace.home, *PERIOD, *options)
        for _ in "ab"
    )
    assert len(first.rows) == 8
    assert first.rows["most"].between(0.1, 1).all()
    assert (first.err.count("already run"), again.err.count("already run")) == (0, 8)
    pd.testing.assert_frame_equal(first.rows, again.rows, check_dtype=False)


def test_a_profiles_shares_add_up_and_its_chart_is_drawn(simulated_workspace, tmp_path):
    home = "--home", simulated_workspace.home, "--format", "json"
    shares = (
        command("profile", *home, "--chart", tmp_path / "p.png")
        .rows.groupby("flexibility")["share_pct"]
        .sum()
    )
    assert (list(shares.index), shares.sum()) == (
        ["fixed", "flexible", "semi-flexible"],
        pytest.approx(100),
    )
    patterns = command("profile", "patterns", *home).rows.query(
        "by == 'hour' and asset_class == 'ev'"
    )
    assert 16 <= patterns.set_index("part")["starts_pct"].idxmax() <= 20
    assert (tmp_path / "p.png").exists()


@pytest.mark.parametrize(
    ("name", "day", "kinds"),
    [
        ("uk-appliance-meters", "2014-11-12", {"dishwasher", "washing_machine"}),
        ("uk-heat-pump", "2022-01-08", {"heat_pump"}),
    ],
)
def test_real_devices_own_meters_give_offers(real_data, tmp_path, name, day, kinds):
    home = load_workspace(tmp_path, real_data / name).home
    assert (
        set(
            command("offers", "--home", home, "--date", day, "--format", "json").rows["asset_class"]
        )
        == kinds
    )
