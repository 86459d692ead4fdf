from itertools import product

import numpy as np
import pytest

from market.scheduling.charging import plan_pauses

PERIODS = 5
CERTAIN = np.eye(PERIODS + 1)


def played(is_paused, price, leaves, needs):
    """The expected saving and the chance of leaving short, over every departure and need."""
    kwh, short = np.zeros((2, PERIODS)), 0
    for leave, need in product(range(PERIODS + 1), repeat=2):
        there = np.clip(leave + 0.5 - np.arange(PERIODS), 0, 1)
        for row, is_on in enumerate([np.ones(PERIODS, bool), ~is_paused]):
            kwh[row] += leaves[leave] * needs[need] * there * is_on * (is_on.cumsum() <= need)
        is_short = is_paused[: leave + 1].any() and (~is_paused[:leave]).sum() < need
        short += leaves[leave] * needs[need] * is_short
    return (kwh[0] - kwh[1]) @ (price - kwh[0] @ price / kwh[0].sum()), short


@pytest.mark.parametrize("seed", range(6))
def test_the_plan_is_the_best_of_all_and_reports_what_it_expects(seed):
    rng = np.random.default_rng(seed)
    price = np.sort(rng.uniform(-20, 100, PERIODS))[[4, 2, 3, 0, 1]]
    leaves, needs = rng.dirichlet([1, 1, 1, 1, 1, 20]), rng.dirichlet([1, 9, 5, 2, 1, 0.1])
    plans = plan_pauses(price[None], leaves[None], needs[None], 1, 1)
    own = played(plans.is_paused[0], price, leaves, needs)
    assert (plans.saving[0], plans.short_chance[0]) == pytest.approx(own)
    every = [
        played(np.array(each), price, leaves, needs) for each in product([False, True], repeat=5)
    ]
    assert own @ np.r_[1, -price.max()] == pytest.approx(max(every @ np.r_[1, -price.max()]))


def pauses(price, leaves=CERTAIN[5], max_short_chance=0.1, **options):
    price = np.array([price], float)
    plans = plan_pauses(price, leaves[None], CERTAIN[[1]], 0.5, max_short_chance, **options)
    return list(np.flatnonzero(plans.is_paused))


@pytest.mark.parametrize("price", [[0] * 5, [-50] * 5, [10, 20, 30, 40, 50], [90] + [np.nan] * 4])
def test_with_nothing_to_gain_the_car_charges_at_once(price):
    assert pauses(price) == []


def test_it_waits_for_the_cheapest_time_before_it_leaves():
    assert pauses([90, 80, 20, 20, -99], CERTAIN[4]) == [0, 1]


def test_no_saving_buys_more_risk_than_is_allowed():
    leaves = 0.2 * CERTAIN[2] + 0.8 * CERTAIN[5]
    assert pauses([90, 80, 80, 0, 0], leaves, max_short_chance=1) == [0, 1, 2]
    assert pauses([90, 80, 80, 0, 0], leaves) == [0]


def test_a_tight_substation_is_avoided_but_not_at_a_loss():
    assert pauses([90, 10, 20, 90, 90], is_tight=CERTAIN[1, :-1] == 1) == [0, 1]
    assert pauses([10, 20, 90, 90, 90], is_tight=CERTAIN[0, :-1] == 1) == []
