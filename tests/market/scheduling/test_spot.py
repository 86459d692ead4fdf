import numpy as np
import pytest

from market.offers.batch import Schedule
from market.scheduling import spot
from market.scheduling.comfort import comfort_by_start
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


def scheduled(rows, market, **objective):
    return optimise(batch(*rows), market, Objective(**objective)).schedule


@pytest.mark.parametrize("seed", range(60))
def test_spot_schedules_keep_every_bound_and_equal_brute_force(seed):
    rng = np.random.default_rng(seed)
    rows = [random_offer(rng) for _ in range(rng.integers(1, 6))]
    spot_prices, step = random_series(rng, -20, 50), rng.choice([30, 60])
    by_quarter = np.repeat(spot_prices, step // 15)[:40]
    load = kept_load(rows, scheduled(rows, prices(spot_prices, step)))
    assert load @ by_quarter == pytest.approx(sum(min(every_load(r) @ by_quarter) for r in rows))


def test_the_size_of_a_chunk_changes_nothing(monkeypatch):
    rows = [offer([0, 0], [2, 2], total=(3, 3), at=30 * (n % 3), shifts=n % 4) for n in range(12)]
    market = prices([5, 3, 8, 1, 9, 2, 7, 4])
    whole = scheduled(rows, market).to_frame()
    monkeypatch.setattr(spot, "CHUNK_CELLS", 5)
    assert scheduled(rows, market).to_frame().equals(whole)


def test_a_negative_price_draws_all_that_the_total_allows():
    schedule = scheduled([offer([0, 0, 0], [2, 2, 2], total=(1, 3))], prices([-5, 0, -9]))
    assert schedule.kwh.tolist() == [1, 0, 2]


def test_comfort_stops_short_of_a_slightly_cheaper_late_start():
    rows, market = [offer([1], shifts=3)], prices([100, 40, 90, 30])
    comfort = comfort_by_start(batch(*rows), np.array(["o0"]), {})
    assert comfort.tolist() == [1, 0.75, 0.5, 0.25]
    assert scheduled(rows, market).shift_steps == [3]
    assert scheduled(rows, market, comfort=comfort).shift_steps == [1]


def test_comfort_is_the_share_of_a_devices_own_idle_times_that_were_long_enough():
    rows = batch(offer([1], shifts=3), offer([1], shifts=1))
    idle_times = {"o0": np.array([0.5, 0.7, 2, 9])}
    assert comfort_by_start(rows, rows.ids, idle_times).tolist() == [1, 1, 0.5, 0.5, 1, 0.5]


@pytest.mark.parametrize(("shift", "kwh"), [(2, [1, 1]), (0, [2.5, 0]), (0, [2, 2]), (0, [1, 0])])
def test_the_last_guard_catches_a_broken_bound(shift, kwh):
    rows = batch(offer([0, 0], [2, 2], total=(2, 3), shifts=1))
    with pytest.raises(RuntimeError, match="'o0' breaks a bound"):
        Schedule(rows, np.array([shift]), np.array(kwh, float)).checked()
