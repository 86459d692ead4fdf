"""Offers see nothing after the origin, which is noon on the day before."""

import shutil
from dataclasses import replace
from datetime import date
from functools import partial
from io import StringIO
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from flexcast.upkeep.erase import LAKE_SCRATCH
from pipelines.ingest.loading import ingest
from pipelines.inputs import ForecastInputs
from pipelines.offers import daily
from pipelines.offers.flex_offers import day_offers, past_offers
from storage.errors import BadInputError
from storage.files import remove
from storage.marts import Marts
from storage.runs import Run
from storage.settings.devices import DeviceSettings
from storage.workspace import Workspace
from studies.bids.batteries import CarPlans, added_kwh, offered_batteries
from studies.plug_in import plan_plug_in
from tests.market.offers.making import frame, price_rows, store
from tests.support import heat_pump_readings, load_workspace, readings, write_portfolio

pytestmark = pytest.mark.slow

DAY, ORIGIN = date(2025, 2, 20), pd.Timestamp("2025-02-19 12:00", tz="UTC")
KINDS = {"car": "ev", "dish": "dishwasher", "pump": "heat_pump"}
STORES = """unit_id,asset_class,parent_unit_id,capacity_kwh,power_kw,export_limit_kw,reserve_pct
home,household,,5,,2
own,battery,home,10,3,
unmetered,battery,home,10,3,
unsized,battery,,,3,
lost,battery,nowhere,10,3,
reversed,battery,,10,3,
v2g,ev,,60,7,3,70
"""


@pytest.fixture(scope="module")
def workspace(built_once):
    """Devices in pairs. Each `live-` one has its twin's data, but only up to the origin."""

    def build(home):
        pump, weather = heat_pump_readings("pump", "2025-01-01", 55)
        starts = pd.date_range("2025-01-01 10:00", periods=88, freq="15h", tz="UTC")
        ends = starts + pd.Timedelta(hours=9)
        runs = pd.DataFrame({"unit_id": "car", "start": starts, "end": ends, "kwh": 14.0})
        day_kwh = [0.0] * 38 + [0.6, 0.5] + [0.0] * 8
        meters = pd.concat([pump, readings("dish", "2025-01-01", day_kwh * 55)])
        live_meters, live_runs = meters[meters["ts"] < ORIGIN], runs[runs["start"] < ORIGIN]
        meters, runs = (
            pd.concat([rows, live.assign(unit_id="live-" + live["unit_id"])])
            for rows, live in ((meters, live_meters), (runs, live_runs))
        )
        ids = [*KINDS, *(f"live-{name}" for name in KINDS)]
        units = pd.DataFrame({"unit_id": ids, "asset_class": [*KINDS.values()] * 2})
        units = pd.concat([units, pd.read_csv(StringIO(STORES))])
        # In one past event, the battery gave 1 kWh more than usual in each half hour.
        own_kwh = np.tile([0.0] * 24 + [1.0] * 4 + [0.0] * 6 + [-0.5] * 6 + [0.0] * 8, 55)
        own_kwh[48 * 44 + 34 : 48 * 44 + 36] -= 1
        by_meter = {"own": own_kwh, "home": own_kwh + 0.6, "reversed": -own_kwh}
        stored = [readings(name, "2025-01-01", kwh) for name, kwh in by_meter.items()]
        meters, runs = (
            pd.concat([meters, *stored]),
            pd.concat([runs, runs[:88].assign(unit_id="v2g")]),
        )
        tables = {"units": units, "readings": meters, "runs": runs, "weather": weather}
        tables["events"] = (
            "event_id,start,end,direction\ne,2025-02-14T17:00Z,2025-02-14T18:00Z,turn_down"
        )
        dear_evening = [500] * 38 + [300] * 10 + [100] * 48
        tables["prices"] = price_rows(dear_evening, start=ORIGIN + pd.Timedelta(hours=12))
        load_workspace(home, write_portfolio(home / "data", **tables))

    return Workspace.open(built_once("twins", build))


@pytest.fixture(scope="module")
def inputs(workspace):
    return ForecastInputs(Marts.open(workspace), workspace.settings, DAY)


def terms(offers, unit_id):
    columns = ["earliest_start", "latest_start", "probability", "min_kwh", "max_kwh", "usual_kwh"]
    return offers.loc[offers["unit_id"] == unit_id, columns].reset_index(drop=True)


def test_a_backfill_and_a_backtest_offer_what_a_live_run_does(inputs):
    today, past = day_offers(inputs).offers, past_offers(inputs, DAY, DAY)
    for name in KINDS:
        live = terms(today, f"live-{name}")
        assert len(live)
        pd.testing.assert_frame_equal(terms(today, name), live)
        if name != "pump":
            pd.testing.assert_frame_equal(terms(past, name), live)


def test_batches_that_are_offered_apart_and_twice_join_to_the_days_offers(
    inputs, tmp_path, monkeypatch
):
    monkeypatch.setattr(daily, "CHUNK_DEVICES", 0)
    monkeypatch.setattr(daily, "_register", lambda *_: None)
    run = Run(Workspace.open(tmp_path, create=True), "test", DAY, inputs.marts)
    assert daily.fit_devices(run) == [0, 1]
    for batch in (1, 0, 0):
        daily.offer(run, batch)
    daily.make_offers(run)
    whole = day_offers(inputs)
    saved = {"offers": whole.offers, "no_offer": whole.declined, "thermal": whole.thermal}
    for name, rows in saved.items():
        run.save("whole", rows)
        pd.testing.assert_frame_equal(
            run.load(name)[list(rows)], run.load("whole"), check_exact=True
        )
    for pattern in LAKE_SCRATCH:
        for path in run.workspace.lake.glob(pattern):
            remove(path)
    for step in (partial(daily.offer, batch=0), daily.make_offers):
        with pytest.raises(BadInputError, match=r"flexcast erase.*Start a new run"):
            step(run)


def test_batteries_share_their_homes_connection_or_say_why_they_have_no_offer(inputs):
    made = day_offers(inputs)
    offers, reasons = made.offers.set_index("unit_id"), made.declined.set_index("unit_id")["reason"]
    own, unmetered = offers.loc["own"], offers.loc["unmetered"]
    # Each has half of the home's 0.6 kWh, and half of the 1 kWh that may be exported.
    assert own["slice_home_kwh"] == unmetered["slice_home_kwh"] == pytest.approx([0.3] * 48)
    assert own["slice_min_kwh"] == pytest.approx([-0.8] * 48)
    assert (own["slice_usual_kwh"][34], own["turn_down_kw"]) == pytest.approx((-0.5, 2))
    assert np.isnan(unmetered["turn_down_kw"])
    assert min(made.offers.query("unit_id == 'v2g'")["slice_min_kwh"].iloc[0]) == -1.5
    assert reasons["unsized"] == "it has no capacity_kwh"
    assert "recent days of readings" in reasons["lost"]
    assert "charging must be positive" in reasons["reversed"]
    assert "a row of its own" in reasons["home"]


def test_a_bid_counts_a_metered_battery_whichever_release_made_its_offer(workspace, inputs):
    offers, evening = day_offers(inputs).offers, np.arange(34, 36)
    for stored in (offers, offers.drop(columns="slice_firm_min_kwh")):
        run = SimpleNamespace(workspace=workspace, has=bool, load={"offers": stored}.get)
        counted = offered_batteries(run, DAY, evening)
        assert counted["unit_id"].tolist() == ["own"]
        # It could give 0.8 kWh. The baseline has 0.5 of that, and the forecast has learned 1.
        assert added_kwh(counted, evening)[0] == pytest.approx([-0.7, -0.7])


@pytest.mark.parametrize(
    ("reward", "limits_kw", "kwh"), [(1, {}, 1), (0, {}, 0), (1, {"s": 6}, 0), (1, {"s": 7}, 1)]
)
def test_a_bid_counts_a_car_only_if_its_plan_would_discharge(
    workspace, inputs, reward, limits_kw, kwh
):
    scheduling = inputs.settings.scheduling.model_copy(update={"limits_kw": limits_kw})
    inputs = replace(inputs, settings=inputs.settings.model_copy(update={"scheduling": scheduling}))
    inputs.units.loc["v2g", "substation_id"] = "s"
    # It is full, prices are flat, and the forecast has learned half its power.
    car = store([-2] * 4, [2] * 4, [1, 1, 1, 9], [9] * 4, initial_state_kwh=9, efficiency=0.99)
    start = pd.Timestamp(DAY, tz="UTC") + pd.Timedelta(hours=20)
    cars = frame(car).assign(unit_id="v2g", earliest_start=start, latest_start=start)
    cars = cars.assign(first_period=40, turn_down_kw=2)
    added = CarPlans(workspace, inputs).added_kwh(cars, np.array([40]), reward)
    assert added.tolist() == [[pytest.approx(kwh)]]


@pytest.mark.parametrize("kwh", [3, 14, 30])
def test_a_car_that_gives_energy_back_keeps_its_reserve_and_is_full_when_it_leaves(workspace, kwh):
    at = ORIGIN + pd.Timedelta(hours=29)
    plan = plan_plug_in(workspace, "v2g", at, at + pd.Timedelta(hours=14), kwh)
    one_way = workspace.settings.devices.efficiency**0.5
    held_kwh = [60 - one_way * kwh]
    for ts in pd.date_range(at, periods=28, freq="30min"):
        is_paused = any(pause.start <= ts < pause.end for pause in plan.pauses)
        given_kw = sum(each.kw for each in plan.discharges if each.start == ts)
        assert given_kw <= 3 * is_paused
        change_kwh = (-given_kw / one_way if is_paused else 7 * one_way) / 2
        held_kwh.append(min(held_kwh[-1] + change_kwh, 60))
    assert held_kwh[-1] == pytest.approx(60)
    assert min(held_kwh) == pytest.approx(min(42, held_kwh[0]), abs=1e-4)
    assert bool(plan.discharges) == (held_kwh[0] > 42)
    assert plan.pauses[-1].end < at + pd.Timedelta(hours=14)  # it may need more than was stated


def test_a_cars_plan_follows_an_event_that_is_not_in_the_marts_yet(workspace, tmp_path):
    copy = Workspace.open(shutil.copytree(workspace.home, tmp_path / "home"))
    at, night = ORIGIN + pd.Timedelta(hours=29), pd.Timestamp("2025-02-21 01:00Z")
    (tmp_path / "events.csv").write_text(
        "event_id,start,end,direction,price_per_kwh\n"
        "night,2025-02-21T01:00Z,2025-02-21T02:00Z,turn_down,2"
    )
    ingest(copy, [tmp_path / "events.csv"]).raise_refusals()
    plans = (plan_plug_in(w, "v2g", at, at + pd.Timedelta(hours=14), 3) for w in (workspace, copy))
    assert [night in [each.start for each in plan.discharges] for plan in plans] == [False, True]


@pytest.mark.parametrize(
    ("hours", "kwh", "reason"),
    [(None, 3, "not both stated"), (20, 65, "its capacity_kwh"), (0.25, 1, "time to charge")],
)
def test_a_car_that_gives_nothing_back_says_why(workspace, hours, kwh, reason):
    at = ORIGIN + pd.Timedelta(hours=29)
    plan = plan_plug_in(workspace, "v2g", at, hours and at + pd.Timedelta(hours=hours), kwh)
    assert not plan.discharges
    assert reason in " ".join(plan.notes)


@pytest.mark.parametrize(
    ("settings", "last_start"),
    [
        ({}, "2025-02-19 04:00"),
        ({"devices": DeviceSettings(see_to_midnight=True)}, "2025-02-19 19:00"),
        ({"device_lag_days": 2}, "2025-02-18 13:00"),
    ],
)
def test_the_settings_say_when_cycles_end(inputs, settings, last_start):
    inputs = replace(inputs, settings=inputs.settings.model_copy(update=settings))
    cycles = inputs.cycles(date(2025, 2, 1), with_unfinished=True)
    assert cycles["start"].max() == pd.Timestamp(last_start, tz="UTC")
