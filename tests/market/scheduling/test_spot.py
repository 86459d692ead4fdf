import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market.offers.batch import Schedule
from market.scheduling import spot
from market.scheduling.comfort import comfort_of_starts
from market.scheduling.plan import Objective, optimise
from tests.market.offers.making import (
    batch,
    every_load,
    frame,
    kept_load,
    offer,
    offers,
    prices,
    series,
)


def scheduled(rows, market, **objective):
    return optimise(batch(*rows), market, Objective(**objective)).schedule


@settings(max_examples=60)
@given(st.lists(offers(), min_size=1, max_size=5), series(-20, 50), st.sampled_from([30, 60]))
def test_spot_schedules_keep_every_bound_and_equal_brute_force(rows, spot_prices, step):
    by_quarter = np.repeat(spot_prices, step // 15)[:40]
    load = kept_load(frame(*rows), scheduled(rows, prices(spot_prices, step)))
    assert load @ by_quarter == pytest.approx(sum(min(every_load(r) @ by_quarter) for r in rows))


def test_the_size_of_a_chunk_changes_nothing(monkeypatch):
    rows = [offer([0, 0], [2, 2], total=(3, 3), at=30 * (n % 3), shifts=n % 4) for n in range(12)]
    market = prices([5, 3, 8, 1, 9, 2, 7, 4])
    whole = scheduled(rows, market).rows()
    monkeypatch.setattr(spot, "CHUNK_CELLS", 5)
    assert scheduled(rows, market).rows().equals(whole)


def test_a_negative_price_draws_all_that_the_total_allows():
    schedule = scheduled([offer([0, 0, 0], [2, 2, 2], total=(1, 3))], prices([-5, 0, -9]))
    assert schedule.kwh.tolist() == [1, 0, 2]


def test_comfort_stops_short_of_a_slightly_cheaper_late_start():
    rows, market = [offer([1], shifts=3)], prices([100, 40, 90, 30])
    comfort = comfort_of_starts(batch(*rows), np.array(["o0"]), {})
    assert comfort.tolist() == [1, 0.75, 0.5, 0.25]
    assert scheduled(rows, market).shift == [3]
    assert scheduled(rows, market, comfort=comfort).shift == [1]


def test_comfort_is_the_share_of_a_devices_own_waits_that_were_long_enough():
    rows = batch(offer([1], shifts=3), offer([1], shifts=1))
    waits = {"o0": np.array([0.5, 0.7, 2, 9])}
    assert comfort_of_starts(rows, rows.ids, waits).tolist() == [1, 1, 0.5, 0.5, 1, 0.5]


@pytest.mark.parametrize(("shift", "kwh"), [(2, [1, 1]), (0, [2.5, 0]), (0, [2, 2]), (0, [1, 0])])
def test_the_last_guard_catches_a_broken_bound(shift, kwh):
    rows = batch(offer([0, 0], [2, 2], total=(2, 3), shifts=1))
    with pytest.raises(RuntimeError, match="'o0' breaks a bound"):
        Schedule(rows, np.array([shift]), np.array(kwh, float)).checked()
