"""`flexcast schedule`, as a user runs it."""

import json

import pandas as pd
import pytest

from market.offers.flexoffer import write_flexoffers
from tests.market.offers.making import START, frame, offer, price_rows
from tests.support import command

pytestmark = pytest.mark.slow


@pytest.fixture
def schedule(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(offers, prices, *options):
        is_message = isinstance(offers, dict)
        text = json.dumps(offers) if is_message else write_flexoffers(frame(*offers), START)
        (tmp_path / "offers.json").write_text(text)
        prices.to_csv("prices.csv", index=False)
        return command(
            "schedule", "offers.json", "--prices", "prices.csv", "--format", "json", *options
        )

    return run


def message(slices, most_kwh, total_kwh, **times):
    bounds = {"energyConstraintList": [{"lower": 0, "upper": most_kwh}]}
    return {
        "id": "device",
        "numSecondsPerInterval": 1800,
        "flexOfferProfileConstraints": [bounds] * slices,
        "totalEnergyConstraint": {"lower": total_kwh, "upper": total_kwh},
        **times,
    }


def clock_times(result):
    return result.rows.query("kwh > 0")["ts"].str[11:16].tolist()


def test_a_local_window_is_applied_in_local_time(schedule, tmp_path):
    allowed = message(2, 1, 2, startAfterTime="2024-04-01T16:00", endBeforeTime="2024-04-01T22:00")
    prices = price_rows(range(100, 52, -1), start=pd.Timestamp("2024-04-01", tz="UTC"))
    prices.loc[43, "spot_per_mwh"] = 1  # 22:30 in London
    result = schedule(allowed, prices)
    assert clock_times(result) == ["20:00", "20:30"]
    assert list(result.rows) == ["offer_id", "ts", "kwh"]
    assert not (tmp_path / "flexcast-home").exists()


def test_prices_that_end_early_are_refused_or_openly_repeated(schedule):
    car = [offer([0] * 20, [3.5] * 20, total=(7, 7), at=22 * 60)]
    prices = price_rows([80] * 6 + [20] * 2 + [80] * 38)
    refused = schedule(car, prices)
    assert (refused.code, refused.out) == (2, "")
    assert "'o0' may run until 2025-01-15T08:00:00Z" in refused.err
    assert "missing from 2025-01-14T23:00:00Z" in refused.err
    whole_day = pd.concat([price_rows([80] * 2, start=START - pd.Timedelta(hours=1)), prices])
    repeated = schedule(car, whole_day, "--repeat-prices")
    assert clock_times(repeated) == ["03:00", "03:30"]
    assert "last day is repeated: 1." in repeated.err


def test_a_deadline_never_beats_the_power_limit(schedule):
    slow = message(2, 0.3, 1, startAfterTime="2025-01-14T00:00Z")
    refused, allowed = (schedule(slow, price_rows([1, 2]), *o) for o in ([], ["--allow-shortfall"]))
    assert (refused.code, refused.out) == (2, "")
    assert allowed.rows["kwh"].tolist() == [0.3, 0.3]
    for result in (refused, allowed):
        assert "Offer 'device'" in result.err
        assert "a shortfall of 0.4 kWh" in result.err


@pytest.mark.parametrize("price", [0, -50])
@pytest.mark.parametrize("options", [[], ["--aggregate"], ["--limit-kw", "2"]])
def test_ties_give_one_unbroken_run_the_earliest(schedule, price, options):
    for shape in (offer([1] * 3, shifts=3), offer([0] * 6, [1] * 6, total=(3, 3))):
        result = schedule([shape], price_rows([price] * 6), *options)
        assert clock_times(result) == ["00:00", "00:30", "01:00"]


def test_a_negative_price_is_not_clipped(schedule):
    assert clock_times(schedule([offer([1], shifts=1)], price_rows([0, -50]))) == ["00:30"]


@pytest.mark.parametrize("objective", ["imbalance-cost", "imbalance-volume", "comfort"])
@pytest.mark.parametrize("options", [[], ["--aggregate"], ["--method", "greedy"]])
def test_a_saving_against_the_imbalance_is_called_an_upper_bound(schedule, objective, options):
    prices = price_rows([50, 50], imbalance_mwh=[9, -9], imbalance_per_mwh=[70, 30])
    result = schedule([offer([1], shifts=1)] * 2, prices, "--objective", objective, *options)
    assert clock_times(result) == ["00:30"] * 2
    assert "upper bound" in result.err


def test_comfort_learns_from_past_runs(schedule, tmp_path):
    starts = pd.date_range("2025-01-01", periods=6, freq="100min", tz="UTC")
    runs = pd.DataFrame({"unit_id": "o0", "start": starts, "end": starts + pd.Timedelta("1h")})
    runs.assign(kwh=1).to_csv(tmp_path / "runs.csv", index=False)
    asked = [offer([1], shifts=2)], price_rows([100, 90, 0]), "--objective", "comfort"
    assert clock_times(schedule(*asked)) == ["01:00"]
    assert clock_times(schedule(*asked, "--runs", "runs.csv")) == ["00:30"]


def test_the_assigned_offers_can_be_written(schedule, tmp_path):
    schedule([offer([1], shifts=1)], price_rows([5, 1]), "--out", "assigned.json")
    (written,) = json.loads((tmp_path / "assigned.json").read_text())["flexOffer"]
    assert written["flexOfferSchedule"]["startTime"] == "2025-01-14T00:30:00Z"


@pytest.mark.parametrize("options", [[], ["--aggregate"], ["--objective", "comfort"]])
def test_no_offers_give_no_rows(schedule, options):
    assert schedule({"flexOffer": []}, price_rows([1, 2]), *options).rows.empty


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        (["--limit-kw", "north=1"], "1 kW at 'north' (2 kW would do)"),
        (["--limit-kw", "nrth=9"], "No offer has the location 'nrth'"),
        (["--limit-kw", "nan"], "not a limit"),
        (["--limit-kw", "9", "--method", "greedy"], "cannot promise"),
        (["--objective", "imbalance-cost"], "imbalance_mwh is missing"),
        (["--objective", "imbalance-cost", "--price-model"], "longer history"),
    ],
)
def test_what_cannot_be_done_is_refused(schedule, options, complaint):
    result = schedule([offer([1], shifts=1, location="north")], price_rows([1, 2]), *options)
    assert (result.code, result.out) == (2, "")
    assert complaint in result.err
