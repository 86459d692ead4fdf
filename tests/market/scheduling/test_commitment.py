import numpy as np
import pytest

from market.aggregation.grouping import Similarity
from market.offers.batch import Schedule
from market.scheduling.commitment import committed, optimise_without_loss
from market.scheduling.limits import Limit
from market.scheduling.optimise import Objective, optimise
from market.scheduling.spot import costs
from tests.market.offers.making import START, batch, offer, prices, random_offer, random_store


@pytest.mark.parametrize("seed", range(5))
def test_a_new_schedule_keeps_the_past_and_every_bound_and_costs_no_more(seed):
    rng = np.random.default_rng(seed)
    offers = batch(*(make(rng) for make in [random_offer, random_store] * 8))
    before, after = (prices(rng.uniform(0, 100, 20)) for _ in range(2))
    old, now_s = optimise(offers, before, Objective()).schedule, int(START.timestamp()) + 2000
    new = optimise(committed(old, now_s), after, Objective(), Similarity()).schedule
    shifts = (new.spans_s()[0][offers.first_slice] - offers.earliest_s) // offers.step_s
    new = Schedule(offers, shifts, new.kwh).checked()
    has_begun = old.spans_s()[0] <= now_s
    assert (new.spans_s()[0] <= now_s).tolist() == has_begun.tolist()
    np.testing.assert_allclose(new.kwh[has_begun], old.kwh[has_begun], atol=1e-9)
    assert (costs(new, after) <= costs(old, after) + 1e-6).all()
    assert costs(new, after).sum() < costs(old, after).sum()


def test_a_loss_that_a_limit_forces_is_reported():
    offers, market = batch(*[offer([1], shifts=1)] * 2), prices([10, 20])
    objective = Objective(limits=[Limit(2)])
    result = optimise_without_loss(offers, market, objective, lambda each: costs(each, market))
    assert sorted(result.schedule.shift_steps) == [0, 1]
    assert result.notes[0].endswith("to keep the limit: 1.")
