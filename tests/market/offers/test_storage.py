import json
import re

import numpy as np
import pandas as pd
import pytest

from market.aggregation.grouping import Similarity
from market.offers.batch import OfferBatch, Schedule
from market.offers.flexoffer import read_flexoffers, write_flexoffers
from market.offers.frame import InvalidOfferError, with_totals
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import Limit
from market.scheduling.optimise import Objective, optimise
from market.scheduling.programme import schedule_milp
from market.scheduling.spot import costs, schedule_spot
from tests.market.offers.making import (
    START,
    batch,
    frame,
    kept_load,
    offer,
    prices,
    random_offer,
    random_series,
    random_store,
    store,
)

BATTERY = store([-2] * 3, [2] * 3, [0] * 3, [1.8] * 3, efficiency=0.81)
OUR_NAMES = '"(?=storage|stateConstraint)'


def test_a_battery_buys_low_and_sells_what_its_losses_leave():
    assert schedule_spot(batch(BATTERY), prices([10, 11, 50])).kwh == pytest.approx([2, 0, -1.62])
    assert schedule_spot(batch(BATTERY), prices([10, 11, 12])).kwh == pytest.approx([0, 0, 0])


def test_a_room_that_cools_is_heated_early_only_if_that_is_cheap_enough():
    room = batch(store([0, 0], [9, 9], [0, 1], [9, 9], retention=0.5))
    assert schedule_spot(room, prices([4, 10])).kwh == pytest.approx([2, 0])
    assert schedule_spot(room, prices([6, 10])).kwh == pytest.approx([0, 1])


def test_flat_prices_move_nothing():
    pump = batch(store([0] * 3, [3] * 3, [0, 1, 3], [2, 3, 3], slice_usual_kwh=[1, 1, 1]))
    assert schedule_spot(pump, prices([7, 7, 7])).kwh == pytest.approx([1, 1, 1])


def test_at_equal_prices_what_is_owed_comes_soonest_and_a_battery_fills_last():
    pump = store([0] * 4, [3] * 4, [0, 1, 2, 4], [1, 2, 3, 4], slice_usual_kwh=[1] * 4)
    assert schedule_spot(batch(pump), prices([9, 7, 7, 7])).kwh == pytest.approx([0, 2, 1, 1])
    assert schedule_spot(batch(BATTERY), prices([7, 7, 50])).kwh == pytest.approx([0, 2, -1.62])


@pytest.mark.parametrize("seed", range(12))
def test_the_cheapest_schedule_on_arrays_costs_what_the_solvers_does(seed):
    rng = np.random.default_rng(seed)
    rows, spot = [random_store(rng) for _ in range(5)], random_series(rng, [9, -20][seed % 2], 50)
    if spot.min() < 9:
        rows = [row for row in rows if row["efficiency"] == 1]
    offers, market = batch(*rows), prices(spot, export=spot - rng.integers(0, 9))
    ours, solvers = schedule_spot(offers, market), schedule_milp(offers, market, None, [], 9)[0]
    kept_load(rows, ours)
    assert costs(ours, market) == pytest.approx(costs(solvers, market), abs=1e-5)


def test_a_battery_keeps_the_homes_surplus_unless_wear_costs_more():
    home = BATTERY | {"slice_home_kwh": [-1, 0, 3]}
    market, worn = prices([300] * 3, export=50), home | {"wear_per_kwh": 0.24}
    schedule = schedule_spot(batch(home, worn), market)
    assert schedule.kwh == pytest.approx([1, 0, -0.81, 0, 0, 0])
    assert costs(schedule, market) == pytest.approx([0.05 - 0.81 * 0.3, 0])


@pytest.mark.parametrize("seed", range(5))
def test_every_scheduler_keeps_every_state(seed, monkeypatch):
    monkeypatch.setattr("market.scheduling.optimise.MAX_UNAGGREGATED_CELLS", 0)
    rng = np.random.default_rng(seed)
    rows = [random_store(rng, 4) for _ in range(4)] + [random_offer(rng)]
    offers, volume = OfferBatch.from_frame(frame(*rows)), random_series(rng, -4, 4) / 1000
    market = prices(random_series(rng, -30, 30), imbalance_mwh=volume, imbalance_per_mwh=40)
    imbalance, limit = Imbalance.as_published(market), Limit(0).peak_kw(offers.unmoved())
    for objective in (
        Objective(),
        Objective(comfort=np.ones(offers.n_starts.sum())),
        Objective(imbalance),
        Objective(imbalance, method="greedy"),
    ):
        for similarity in (None, Similarity()):
            kept_load(rows, optimise(offers, market, objective, similarity).schedule)
    limited = optimise(offers, market, Objective(limits=[Limit(limit)])).schedule
    assert 4 * np.abs(kept_load(rows, limited)).max() <= limit + 1e-4


def test_a_state_is_written_and_read_back():
    rng = np.random.default_rng(0)
    offers = with_totals(frame(BATTERY, offer([1]), *(random_store(rng) for _ in range(9))))
    again, _ = read_flexoffers(write_flexoffers(offers, START).encode())
    for name, values in vars(OfferBatch.from_frame(offers)).items():
        np.testing.assert_array_equal(getattr(OfferBatch.from_frame(again), name), values, name)


@pytest.mark.parametrize("is_assigned", [False, True])
def test_a_reader_that_ignores_the_state_cannot_break_it(is_assigned):
    rng = np.random.default_rng(0)
    rows = [BATTERY, *(random_store(rng) | {"wear_per_kwh": 0.004} for _ in range(9))]
    planned = schedule_spot(batch(*rows), prices(random_series(rng, 9, 50))).to_frame()
    text = write_flexoffers(frame(*rows), START, planned if is_assigned else None)
    plain = OfferBatch.from_frame(read_flexoffers(re.sub(OUR_NAMES, '"x', text).encode())[0])
    assert not plain.has_state.any()
    assert plain.amount_flex_kwh[0] > 1
    for _ in range(5):
        kept_load(rows, schedule_spot(plain, prices(rng.normal(0, 50, 20))))
    if is_assigned:
        Schedule(plain, plain.time_flex_steps, planned["kwh"].to_numpy()).checked()


@pytest.mark.parametrize("method", ["greedy", "highs"])
def test_a_battery_is_not_worn_for_an_imbalance_that_pays_less(method):
    market = prices([50] * 3, imbalance_mwh=[-9, 9, 9], imbalance_per_mwh=[49.9, 80, 60])
    full = BATTERY | {"initial_state_kwh": 1.8}
    offers = batch(full | {"wear_per_kwh": 0.02}, full | {"wear_per_kwh": 0.04})
    schedule = optimise(offers, market, Objective(Imbalance.as_published(market), method=method))
    assert schedule.schedule.kwh == pytest.approx([0, -1.62, 0, 0, 0, 0])


def test_a_running_total_is_written_as_the_specifications_dependency_constraint():
    text = write_flexoffers(frame(store([0, 0], [3, 3], [1, 3], [2, 3])), START)
    first, _ = json.loads(text)["flexOffer"][0]["flexOfferProfileConstraints"]
    assert first["dependencyEnergyConstraintList"] == [[1, 1, 2], [-1, -1, -1]]
    offers, _ = read_flexoffers(text.encode(), is_consumption_negative=True)
    assert offers.loc[0, "slice_state_min_kwh"] == [-2, -3]
    with pytest.raises(InvalidOfferError, match="cannot keep"):
        read_flexoffers(text.replace("[1, 1, 2", "[0.9, 1, 2").encode())


def test_totals_follow_from_the_state():
    room = store([0, 0], [9, 9], [0, 1], [2, 2], retention=0.5)
    totals = with_totals(pd.DataFrame([room, offer([1], [2])]))[["min_kwh", "max_kwh"]]
    assert totals.to_numpy().tolist() == [[1, 3], [1, 2]]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"slice_state_max_kwh": [1, 1]}, "lacks a number in slice_state_max_kwh"),
        ({"slice_state_min_kwh": None}, "lacks a number in slice_state_min_kwh"),
        ({"efficiency": 90}, "impossible efficiency"),
        ({"initial_state_kwh": -2}, "cannot keep its state"),
        ({"min_kwh": 1}, "both its total and a state with losses"),
    ],
)
def test_a_state_that_cannot_be_scheduled_is_refused(changes, fault):
    with pytest.raises(InvalidOfferError, match=fault):
        frame(BATTERY | changes)


def test_the_last_guard_catches_a_broken_state():
    with pytest.raises(RuntimeError, match="breaks a bound"):
        Schedule(batch(BATTERY), np.array([0]), np.array([2.0, -2, 0])).checked()
