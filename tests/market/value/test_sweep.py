from dataclasses import replace

import numpy as np
import pytest

from market.scheduling.imbalance import Imbalance
from market.scheduling.optimise import Objective, optimise
from market.value.sweep import scenario_grid, sweep
from tests.market.offers.making import batch, offer, prices


def sloped(market):
    """A premium of 1 for every MWh of imbalance."""
    unit = Imbalance.by_volume(market)
    return replace(
        unit, short=0 * unit.short, long=0 * unit.long, short_slope=unit.short, long_slope=unit.long
    )


def test_a_saving_is_split_into_the_volume_avoided_and_the_price_moved():
    market = prices([50, 60], 60, imbalance_mwh=[30, -20])
    scenarios = scenario_grid(["forward", "backward"], [1], [10])
    later, earlier = sweep(scenarios, market, sloped(market), sloped(market)).to_dict("records")
    # 900 + 400 falls to 400 + 100, in two hours: 10 MWh at each old premium, and the rest.
    assert later["saving_per_day"] == pytest.approx(12 * 800)
    assert later["direct_per_day"] == pytest.approx(12 * 500)
    assert later["side_effect_per_day"] == pytest.approx(12 * 300)
    assert later["spot_saving_per_day"] == pytest.approx(12 * -100)
    assert (later["volume_saved_pct"], later["moved_pct"]) == (40, 50)
    assert earlier["saving_per_day"] == earlier["moved_pct"] == 0


def test_the_sweep_is_the_greedy_scheduler():
    market = prices([50] * 30, imbalance_mwh=np.random.default_rng(0).normal(0, 20, 30))
    cost = sloped(market)
    for row in sweep(scenario_grid(["forward"], [1, 3], [8, 40]), market, cost, cost).itertuples():
        reach = int(2 * row.hours)
        blocks = batch(
            *(offer([500 * row.amount_mw], at=30 * n, shifts=min(reach, 29 - n)) for n in range(30))
        )
        moved = optimise(blocks, market, Objective(cost, method="greedy")).schedule
        saving = cost.saving(market.load_mwh(moved) - market.load_mwh(blocks.unmoved()))
        assert row.saving_per_day * 15 / 24 == pytest.approx(saving)


def test_no_block_moves_into_a_missing_price_or_further_than_its_hours():
    rows = sweep(scenario_grid(["both"], [1, 2], [1]), prices([9, np.nan, 3], 60), None, None)
    assert rows["saving_per_mwh"].tolist() == [0, 3]
