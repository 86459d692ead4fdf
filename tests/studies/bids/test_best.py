import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from features.calendar import HOUR
from market.bidding.cost import paid_kwh, use_kwh
from market.bidding.volume import Paths
from storage.products import load_product
from storage.settlements import SettlementStore
from storage.workspace import Workspace
from studies.backtest.bids import PastWindow, scores
from studies.bids import prices
from studies.bids.request import BidRequest
from tests.serving.curious import api_of
from tests.support import PUBLISHED_DAY, command
from training.flexibility.ranges import DirectionRanges, EventRequest, InputRange

START = pd.Timestamp(f"{PUBLISHED_DAY}T17:00Z")
PORTFOLIO = "--location=portfolio"


@pytest.fixture(scope="module")
def home(published_home, tmp_path_factory):
    """The national service, with bids small enough for a few homes."""
    passing = shutil.ignore_patterns("*-wal", "*-shm")
    home = shutil.copytree(published_home, tmp_path_factory.mktemp("best") / "home", ignore=passing)
    (home / "products").mkdir()
    (home / "products/dfs.toml").write_text("[bidding]\nmin_kw = 0.2\nstep_kw = 0.1")
    return home


def bid(home, *options, product="dfs"):
    named = [f"--product={product}"] if product else []
    return command("bid", "--home", home, "--window=17:00-19:00", "--format=json", *named, *options)


def test_a_replay_of_a_unit_that_falls_short_daily_stops_short_of_deregistration():
    dfs, windows = load_product(Path("nowhere"), "dfs"), []
    paths = Paths(np.random.default_rng(0).normal(500, 300, (400, 2)), days=20)
    for start in pd.date_range(START, periods=12, freq="D"):
        starts = pd.date_range(start, periods=2, freq="30min")
        # The second half hour ends each run, and the day before has not been read.
        windows.append(PastWindow(starts, start - 41 * HOUR, paths, np.array([0, 900.0])))
    most = scores(dfs, windows, 0.1).set_index("bid")["most_in_period"]
    assert 5 < most["best"] < dfs.strikes.in_period < most["best, ignoring the limits"]


def test_the_reward_is_chosen_only_where_past_events_show_its_effect():
    request = BidRequest(EventRequest("turn_down", START, START + HOUR), is_best=True)
    past = DirectionRanges(20, {"price_per_kwh": InputRange(0.104, 0.5, 1.0)}, [], 10)
    tried, notes = prices.rewards(request, past, 2.0)
    assert (tried[0], tried[-1], len(tried), notes) == (0.104, 1.0, 7, [])
    tried, [note] = prices.rewards(request, replace(past, events_at_other_prices=1), 2.0)
    assert (tried, "cannot tell how homes answer to price" in note) == ([0.5], True)
    given = replace(request, event=replace(request.event, price_per_kwh=0.3))
    assert prices.rewards(given, past, 2.0) == ([0.3], [])


@pytest.mark.slow
def test_the_best_bid_earns_more_than_a_firm_one_and_the_api_agrees(home):
    options = PORTFOLIO, "--revenue-per-kwh=3"
    firm, best = bid(home, *options).rows, bid(home, *options, "--best", "--risk=0.15")
    rows = best.rows
    assert rows["expected_margin"].sum() > firm["expected_margin"].sum()
    assert 0 < rows["strike_chance"][rows["firm_kw"] > 0].mean() <= 0.15
    assert rows["event_margin_997"][0] < rows["event_margin_low"][0] < rows["expected_margin"].sum()
    assert rows["expected_margin"].sum() < rows["event_margin_high"][0]
    for each in (firm, rows):
        assert (each["expected_payment"] > 0).all()
        left = each["expected_revenue"] - each["expected_payment"]
        np.testing.assert_allclose(each["expected_margin"], left, atol=1e-3)
    assert not rows["is_997_supported"].any()
    assert "needs 333 past turn-down events" in best.err

    body = {"start": START.isoformat(), "duration_hours": 2, "direction": "turn_down"}
    body |= {"product": "dfs", "by": "portfolio", "revenue_per_kwh": 3, "best": True, "risk": 0.15}
    served = pd.DataFrame(api_of(home, "all").post("/v1/firm", json=body).json()["data"])
    pd.testing.assert_frame_equal(served, rows[served.columns], check_dtype=False, atol=1e-5)


@pytest.mark.slow
def test_money_is_served_only_with_the_scope_payments(home):
    api = api_of(home, "flexibility", "metered")
    body = {"start": START.isoformat(), "duration_hours": 2, "direction": "turn_down"}
    body |= {"product": "dfs", "by": "portfolio"}
    answer = api.post("/v1/firm", json=body)
    assert "firm_kw" in answer.json()["data"][0]
    assert "margin" not in answer.text
    assert "operator's price" not in answer.text
    assert api.post("/v1/firm", json=body | {"best": True}).status_code == 403


@pytest.mark.slow
def test_nothing_is_bid_at_a_loss(home):
    result = bid(home, PORTFOLIO, "--best", "--revenue-per-kwh=0.01")
    assert not result.rows[["firm_kw", "expected_margin", "strike_chance"]].any(axis=None)
    assert "at any price under" in result.err
    assert "is expected to lose" not in result.err
    assert "is expected to lose" in bid(home, PORTFOLIO, "--revenue-per-kwh=0.01").err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("product", "options", "message"),
    [
        (None, ["--best"], "need a product"),
        ("dno-peak-reduction", ["--best"], "pays for each kWh"),
        ("dfs", ["--risk=0.1"], "--best"),
        ("dfs", ["--best", "--risk=0.001"], "Take a higher risk"),
        ("dfs", ["--revenue-per-kwh=150"], "0.15"),
        ("dfs", ["--revenue-per-kwh=nan"], "0.15"),
    ],
)
def test_bad_requests_are_refused(home, product, options, message):
    result = bid(home, *options, product=product)
    assert (result.code, message in result.err) == (2, True)


@pytest.mark.slow
def test_past_noise_gives_what_the_settled_customers_were_paid(home):
    workspace = Workspace.open(home)
    shares, notes = prices.past_noise(workspace, START)
    paid = expected = 0
    for each in SettlementStore(workspace).all_latest():
        total, periods = each.total, 2 * (each.end - each.start) / HOUR
        use = use_kwh(total["baseline_kwh"], total["homes"] * periods)
        kwh = paid_kwh(np.full(len(shares), total["net_kwh"]), use, shares).mean()
        paid, expected = paid + total["payment"], expected + each.price_per_kwh * kwh
    assert (expected, notes) == (pytest.approx(paid, rel=0.1), [])
    assert "London trial" in prices.past_noise(workspace, START - 9999 * HOUR)[1][0]


@pytest.mark.slow
def test_a_replay_scores_each_way_of_bidding(home):
    def replay(*options):
        days = "--from=2025-01-19", "--to=2025-02-08", "--refit-days=21"
        return command("backtest", "bids", "--home", home, *days, "--format=json", *options)

    result = replay("--any-size")
    rows = result.rows.set_index("bid")
    assert (
        rows["revenue_pct"]["firm at 90%"] < rows["revenue_pct"]["best, ignoring the limits"] <= 100
    )
    assert rows["stated_risk_pct"]["best"] <= 10 < rows["stated_risk_pct"]["best at any risk"]
    assert "simulated" in result.err
    assert "no reference profile" in replay("--product=dno-scheduled-utilisation").err
