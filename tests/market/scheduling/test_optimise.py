from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from market.aggregation.grouping import Similarity
from market.scheduling import programme
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import Limit, UnsolvableError
from market.scheduling.optimise import Objective, optimise
from tests.market.offers.making import (
    batch,
    every_load,
    kept_load,
    offer,
    prices,
    random_offer,
    random_series,
)


def few_offers(rng):
    return [random_offer(rng, max_slices=2) for _ in range(rng.integers(1, 4))]


def fixed(row):
    kwh = row["slice_max_kwh"]
    return row | {"slice_min_kwh": kwh, "min_kwh": sum(kwh), "max_kwh": sum(kwh)}


def every_total(rows):
    return reduce(lambda a, b: (a[:, None] + b).reshape(-1, 40), map(every_load, rows))


def market_of(imbalance_kwh, premiums):
    mwh = np.array(imbalance_kwh) / 1000
    regulating = 50 + np.sign(mwh) * premiums
    return prices([50] * len(mwh), imbalance_mwh=mwh, imbalance_per_mwh=regulating)


@pytest.mark.parametrize("seed", range(25))
def test_highs_is_as_good_as_brute_force_and_greedy_does_no_harm(seed):
    rng = np.random.default_rng(seed)
    rows, slope = few_offers(rng), rng.choice([0, 5000])
    market = market_of(random_series(rng, -4, 4), random_series(rng, 1, 30))
    slopes = np.full(22, float(slope))
    imbalance = replace(Imbalance.as_published(market), short_slope=slopes, long_slope=slopes)
    known, usual = imbalance[1:-1], kept_load(rows, batch(*rows).unmoved())

    def cost(load):
        added = (load - usual).reshape(-1, 20, 2).sum(axis=2) / 1000
        return 1000 * known.cost(known.mwh + added).sum(axis=1).min()

    highs, greedy = (
        cost(kept_load(rows, optimise(batch(*rows), market, objective).schedule))
        for objective in (Objective(imbalance), Objective(imbalance, method="greedy"))
    )
    # A curved cost is solved in linear segments.
    assert highs <= min(cost(every_total(rows)), greedy) + (2 if slope else 0.05)
    assert greedy <= cost(usual) + 1e-6


@pytest.mark.parametrize("seed", range(25))
def test_a_limit_is_kept_at_the_least_cost_or_reported(seed):
    rng = np.random.default_rng(seed)
    rows, spot = [fixed(row) for row in few_offers(rng)], random_series(rng, -20, 50)
    by_quarter, kw = np.repeat(spot, 2), rng.integers(1, 13)
    loads = every_total(rows)
    peaks, objective = 4 * np.abs(loads).max(axis=1), Objective(limits=[Limit(kw)])
    if peaks.min() > kw:
        with pytest.raises(UnsolvableError, match=rf"\({peaks.min():g} kW would do"):
            optimise(batch(*rows), prices(spot), objective)
        return
    load = kept_load(rows, optimise(batch(*rows), prices(spot), objective).schedule)
    assert 4 * np.abs(load).max() <= kw + 1e-6
    assert load @ by_quarter == pytest.approx(min(loads[peaks <= kw] @ by_quarter), abs=0.05)


def test_a_limit_holds_for_exports_too():
    rows = batch(*[offer([-1], shifts=1)] * 2)
    schedule = optimise(rows, prices([9, 1]), Objective(limits=[Limit(2)])).schedule
    assert sorted(schedule.shift_steps) == [0, 1]


def test_cheap_hours_make_no_new_peak_and_other_places_are_left_alone():
    cars = [offer([0] * 4, [3] * 4, total=(3, 3), location=place) for place in "aabb"]
    plan = optimise(batch(*cars), prices([9, 1, 2, 9]), Objective(limits=[Limit(8, "a")]))
    kwh = plan.schedule.kwh.reshape(4, 4)
    assert kwh[:2].sum(axis=0) == pytest.approx([0, 4, 2, 0])
    assert kwh[2:].sum(axis=0) == pytest.approx([0, 6, 0, 0])


def test_highs_finds_what_the_greedy_order_misses():
    # The small offer takes the surplus that only the large one would have filled.
    rows, market = batch(offer([2], shifts=2), offer([3], shifts=1)), market_of([5, -3, -2], 10)
    volume = Imbalance.by_volume(market)
    assert optimise(
        rows, market, Objective(volume, method="greedy")
    ).schedule.shift_steps.tolist() == [
        1,
        1,
    ]
    assert optimise(rows, market, Objective(volume)).schedule.shift_steps.tolist() == [2, 1]


@pytest.mark.parametrize("method", ["greedy", "highs"])
def test_cost_seeks_the_dearest_surplus_and_volume_the_first(method):
    rows, market = batch(offer([1], shifts=3)), market_of([900, 900, -900, -900], [5, 1, 2, 30])
    for imbalance, shift in [(Imbalance.as_published, 3), (Imbalance.by_volume, 2)]:
        objective = Objective(imbalance(market), method=method)
        assert optimise(rows, market, objective).schedule.shift_steps == [shift]


def test_the_comfort_gain_counts_both_markets():
    market = prices([50, 45, 50], imbalance_mwh=[9, 9, -9], imbalance_per_mwh=[60, 55, 40])
    rows, comfort = batch(offer([1], shifts=2)), np.array([1, 0.9, 0.5])
    assert optimise(rows, market, Objective(comfort=comfort)).schedule.shift_steps == [1]
    objective = Objective(Imbalance.as_published(market), comfort)
    assert optimise(rows, market, objective).schedule.shift_steps == [2]


def test_a_limit_that_aggregates_cannot_keep_is_kept_by_their_members(monkeypatch):
    monkeypatch.setattr("market.scheduling.optimise.MAX_UNAGGREGATED_CELLS", 0)
    rows, objective = batch(*[offer([1], shifts=1)] * 2), Objective(limits=[Limit(2)])
    schedule = optimise(rows, prices([1, 2]), objective, Similarity()).schedule
    assert sorted(schedule.shift_steps) == [0, 1]


def test_a_problem_too_large_for_the_solver_is_refused(monkeypatch):
    monkeypatch.setattr(programme, "MAX_CELLS", 3)
    with pytest.raises(UnsolvableError, match="Aggregate them"):
        optimise(batch(*[offer([1], shifts=1)] * 2), prices([1, 2]), Objective(limits=[Limit(2)]))
