from itertools import product as combinations
from pathlib import Path

import numpy as np
import pytest

from market.bidding.cost import noise_shares, paid_kwh
from market.bidding.margin import Bid, best_bid
from market.bidding.volume import (
    Paths,
    best_volumes,
    earned_kwh,
    limit_chance,
    strike_chances,
    strike_share,
)
from market.products.product import BiddingRules
from market.products.strikes import StrikeRecord
from storage.products import load_product

DFS, SCHEDULED, OPERATIONAL = (
    load_product(Path("nowhere"), name)
    for name in ("dfs", "dno-scheduled-utilisation", "dno-operational-utilisation")
)


def any_size(product):
    return product.model_copy(update={"bidding": BiddingRules()})


def normal(means, sd, seed=0, count=4000):
    return Paths(np.random.default_rng(seed).normal(means, sd, (count, len(means))), days=365)


def test_a_strike_is_a_half_hour_paid_under_half_where_the_product_names_none():
    shares = [strike_share(product) for product in (DFS, SCHEDULED, OPERATIONAL)]
    assert shares == pytest.approx([0.5, 0.8, 0.7], abs=1e-4)


@pytest.mark.parametrize("product", [DFS, SCHEDULED, OPERATIONAL], ids=lambda each: each.name)
@pytest.mark.parametrize("risk", [0.1, 1])
def test_one_half_hour_earns_what_trying_every_volume_does(product, risk):
    product, paths, tried = any_size(product), normal([100], 45), np.linspace(1, 300, 600)
    earned = earned_kwh(product.curve, paths.kwh, tried).mean(axis=0)
    most = earned[strike_chances(product, paths, tried) <= risk].max()
    kwh = best_volumes(product, paths, risk)
    assert earned_kwh(product.curve, paths.kwh, kwh).mean() == pytest.approx(most, rel=0.012)
    assert strike_chances(product, paths, kwh) <= risk


def test_a_window_is_bid_on_the_size_grid_and_near_the_best_of_all_combinations():
    paths = normal([400, 220, 150, 20], 100, count=1000)
    kwh = best_volumes(DFS, paths, 0.1)
    assert not (kwh % 50).any()
    assert kwh[3] == 0
    assert strike_chances(DFS, paths, kwh)[kwh > 0].mean() <= 0.1
    grid = np.arange(0, 750, 50.0)
    earned, excess = np.zeros((2, 4, len(grid)))
    for at, volume in enumerate(grid):
        earned[:, at] = earned_kwh(DFS.curve, paths.kwh, np.full(4, volume)).mean(axis=0)
        excess[:, at] = strike_chances(DFS, paths, np.full(4, volume)) - 0.1 * (volume > 0)
    picks = np.arange(4), np.array(list(combinations(range(len(grid)), repeat=4)))
    most = earned[picks].sum(axis=1)[excess[picks].sum(axis=1) <= 0].max()
    assert earned_kwh(DFS.curve, paths.kwh, kwh).mean(axis=0).sum() > 0.97 * most


def test_the_stated_chance_holds_on_outcomes_that_the_search_did_not_see():
    product, means = any_size(DFS), [30, 22, 16, 12]
    kwh = best_volumes(product, normal(means, 10), 0.1)
    fresh = normal(means, 10, seed=1, count=50_000).kwh
    assert (fresh < kwh / 2)[:, kwh > 0].mean() == pytest.approx(0.1, abs=0.01)


def test_a_certain_delivery_takes_the_least_volume_that_is_paid_for_all_of_it():
    certain = Paths(np.full((100, 1), 600.0), days=100)
    assert best_volumes(DFS, certain, 0.1) == [500]
    assert best_volumes(DFS, Paths(1000 * certain.kwh, 100), 0.1) == [50_000]


@pytest.mark.parametrize(
    ("paths", "risk"),
    [(normal([-50], 5), 1), (normal([10], 1), 0.1), (Paths(normal([500], 1).kwh, days=14), 0.02)],
    ids=["the wrong way", "under the least size", "too few days for that risk"],
)
def test_nothing_is_bid(paths, risk):
    assert best_volumes(DFS, paths, risk) == [0]


@pytest.mark.parametrize(
    ("kwh", "record", "paths_that_reach"),
    [
        ([1, 1, 0, 1, 1, 1], (0, 0), 1),  # a run carries over a half hour that is not bid
        ([1, 1, 1, 1, 1, 1], (0, 0), 0),
        ([1, 1, 1, 1, 1, 1], (1, 1), 1),
        ([1, 1, 1, 1, 1, 1], (0, 5), 2),
        ([1, 1, 1, 1, 1, 1], (0, 0, 5), 1),  # unsettled half hours are strikes on some paths
        ([0, 0, 1, 0, 0, 0], (0, 30), 1),  # beyond a limit, only a further strike counts
    ],
)
def test_a_limit_is_reached_from_the_strikes_that_a_unit_has(kwh, record, paths_that_reach):
    paths = Paths(np.array([[0, 0, 9, 0, 0, 0], [0, 0, 0, 0, 9, 0]]), days=2)
    chance = limit_chance(DFS, paths, np.array(kwh), StrikeRecord(*record))
    assert chance == paths.chance(paths_that_reach / 2)
    assert limit_chance(SCHEDULED, paths, np.array(kwh), StrikeRecord(*record)) == 0


def test_the_best_bid_falls_as_strikes_mount_and_as_there_is_more_to_lose():
    product = any_size(DFS)
    paths = Paths(normal([0], 8, seed=1).kwh + normal([20] * 8, 5).kwh, days=365)

    def strikes(record):
        return strike_chances(product, paths, best_volumes(product, paths, 0.1, record)).sum()

    fresh, some, unsure, last = (
        strikes(StrikeRecord(0, count, unsettled, earned_kwh=1000))
        for count, unsettled in ((0, 0), (7, 0), (7, 2), (9, 0))
    )
    assert strikes(None) > fresh > some > unsure >= last == 0
    assert fresh > strikes(StrikeRecord(earned_kwh=5000))


def test_a_unit_with_little_to_lose_keeps_the_tolerated_chance():
    product, paths = any_size(DFS), Paths(normal([20], 10).kwh.repeat(12, axis=1), days=365)
    guarded, free = (best_volumes(product, paths, 0.2, each) for each in (StrikeRecord(), None))
    chances = [limit_chance(product, paths, kwh, StrikeRecord()) for kwh in (guarded, free)]
    assert guarded.any()
    assert chances[0] <= 0.05 < chances[1]


def test_strikes_are_spent_on_the_windows_that_earn_most():
    product, record = any_size(DFS), StrikeRecord(earned_kwh=2000)
    small, large = (normal([2 * size] * 2, size) for size in (2, 100))
    assert not best_volumes(product, small, 0.1, record).any()
    assert best_volumes(product, large, 0.1, record).all()


def test_few_days_of_history_bid_too_few_half_hours_to_reach_a_limit():
    paths = Paths(normal([300, 900, 800, 400, 700, 600], 10).kwh, days=20)
    assert list(best_volumes(DFS, paths, 0.1, StrikeRecord(2, 2, 0, 2e5)) > 0) == [0, 1, 1, 0, 0, 0]
    assert not best_volumes(DFS, paths, 0.1, StrikeRecord(0, 9, 0, 4e5)).any()


def test_one_event_s_noise_gives_what_homes_are_paid_for_at_other_responses():
    rng = np.random.default_rng(0)
    past, *others = (rng.laplace(mean, 0.2, 20_000) for mean in (0.05, -0.1, 0, 0.2, 1))
    noise = noise_shares(past.clip(0).sum(keepdims=True), past.sum(keepdims=True), 10_000)
    paid = paid_kwh(np.sum(others, axis=1), 10_000, noise)
    np.testing.assert_allclose(paid, np.clip(others, 0, None).sum(axis=1), rtol=0.05)
    # One meter has no other to cancel.
    noise = noise_shares(np.array([5, 0]), np.array([5, -4]), 50)
    assert list(paid_kwh(np.array([3.0, -2]), 50, noise)) == [3, 0]


def choices(price, noise=0.0):
    """Delivery is 1000 x sqrt(reward), so with no noise a third of the price earns most."""
    for reward in (0.1, 0.2, 0.3, 0.5, 0.8):
        paths = normal([1000 * reward**0.5], 5)
        paid = paid_kwh(paths.kwh[:, 0], 1000, np.array([noise]))
        yield Bid(any_size(DFS), price, reward, paths, paid, np.zeros(1))


def test_the_reward_follows_the_price_and_falls_where_noise_is_paid_for():
    bid, break_even = best_bid(list(choices(0.9)), 0.1, StrikeRecord())
    assert (bid.reward_per_kwh, break_even) == (0.3, None)
    assert bid.margin.mean() == pytest.approx(0.6 * 1000 * 0.3**0.5, rel=0.01)
    assert best_bid(list(choices(1.5)), 0.1, StrikeRecord())[0].reward_per_kwh == 0.5
    assert best_bid(list(choices(0.9, noise=1)), 0.1, StrikeRecord())[0].reward_per_kwh == 0.2


def test_a_price_that_covers_no_reward_gets_no_bid_and_the_price_that_would():
    bid, break_even = best_bid(list(choices(0.05)), 0.1, StrikeRecord())
    assert not bid.kwh.any()
    assert not bid.margin.any()
    assert break_even == pytest.approx(0.1, rel=0.01)
