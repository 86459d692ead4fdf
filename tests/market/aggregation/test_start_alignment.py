import numpy as np
import pytest

from market.aggregation.grouping import Similarity
from market.aggregation.start_alignment import aggregate
from market.offers.frame import validate_offers
from market.scheduling.optimise import Objective, optimise
from market.scheduling.spot import schedule_spot
from tests.market.offers.making import batch, kept_load, offer, prices, random_offer, random_series


def random_car(rng):
    """Alike enough to be pooled, with totals that bind."""
    high = rng.choice([3, 3, 4, 5, 0], rng.integers(4, 7))
    min_kwh = high.sum() * rng.choice([0.28, 0.3, 0.35, 0.75, 0.8])
    total = (min_kwh, min_kwh + rng.choice([0, 0, 0.5, 1]))
    return offer([0] * len(high), high, total=total, at=rng.choice([0, 30]))


def random_members(rng, count):
    is_car = rng.random(count) < 0.5
    return [random_car(rng) if car else random_offer(rng, locations=["a", "b"]) for car in is_car]


@pytest.mark.parametrize("seed", range(15))
def test_disaggregation_keeps_every_members_bounds_and_adds_up(seed):
    rng = np.random.default_rng(seed)
    rows, spot = random_members(rng, rng.integers(20, 70)), random_series(rng, -30, 30)
    minutes = [0, 120, 1440][seed % 3]
    aggregation = aggregate(batch(*rows), Similarity(minutes, minutes))
    described = aggregation.aggregates.to_frame()
    validate_offers(described.assign(unit_id="", probability=1))
    # Prices of either sign drive an aggregate into its corners, where disaggregation would break.
    for market in (prices(spot), prices(-np.array(spot))):
        whole = schedule_spot(aggregation.aggregates, market)
        parts = kept_load(rows, aggregation.disaggregate(whole))
        assert parts == pytest.approx(kept_load(described.to_dict("records"), whole), abs=1e-9)


@pytest.mark.parametrize("seed", range(9))
def test_copies_of_an_offer_that_cannot_shift_lose_nothing(seed):
    rng = np.random.default_rng(seed)
    rows, spot, copies = random_members(rng, 12), random_series(rng, -30, 30), 1 + seed % 3
    rows = [row | {"latest_start": row["earliest_start"]} for row in rows]
    rows = batch(*[row | {"location": str(n)} for n, row in enumerate(rows)] * copies)
    market = prices(spot)
    alone, together = (optimise(rows, market, Objective(), like) for like in (None, Similarity()))
    costs = [market.import_cost(market.load_mwh(plan.schedule)) for plan in (alone, together)]
    assert costs[0] == pytest.approx(costs[1], abs=1e-9)
    assert not together.aggregation.flexibility_loss().any(axis=None)


def test_profiles_add_at_their_own_earliest_starts_and_the_lost_time_is_stated():
    members = batch(offer([1, 1], [2, 1], shifts=2), offer([2], [5], at=30, shifts=3))
    aggregation = aggregate(members, Similarity())
    whole = aggregation.aggregates
    assert (whole.slice_min_kwh.tolist(), whole.slice_max_kwh.tolist()) == ([1, 3], [2, 6])
    assert whole.time_flex_steps == [2]
    assert aggregation.flexibility_loss().iloc[0].tolist() == pytest.approx([20, 0])


def test_a_car_is_never_given_another_cars_energy():
    # Added bounds would allow 8 kWh in the first step; shared by range, that overfills one car.
    members = batch(
        offer([0] * 3, [4] * 3, total=(3.4, 3.4)), offer([0] * 3, [4] * 3, total=(4, 4))
    )
    plan = optimise(members, prices([1, 5, 9]), Objective(), Similarity())
    assert len(plan.aggregation.aggregates) == 1
    assert plan.schedule.kwh == pytest.approx([3.4, 0, 0, 4, 0, 0])


def test_fixing_the_amounts_of_nearly_full_offers_is_a_stated_loss():
    members = batch(*[offer([0, 0], [3, 3], total=(5, 5), shifts=4)] * 2)
    aggregation = aggregate(members, Similarity())
    assert aggregation.aggregates.slice_max_kwh.tolist() == [6, 4]
    assert aggregation.flexibility_loss().iloc[0].tolist() == [0, 100]


def test_places_steps_and_distant_starts_are_kept_apart_and_size_can_be_capped():
    same = offer([1])
    rows = batch(same, same, offer([1], location="b"), offer([1], step=60), offer([1], at=120))
    assert np.bincount(aggregate(rows, Similarity()).group).tolist() == [2, 1, 1, 1]
    assert len(aggregate(rows, Similarity(max_members=1)).aggregates) == 5


def test_an_aggregates_comfort_is_its_members_weighted_by_energy():
    aggregation = aggregate(batch(offer([1], shifts=1), offer([3], shifts=2)), Similarity())
    assert aggregation.mean_by_start(np.array([1, 0.2, 1, 0.6, 0.1])) == pytest.approx([1, 0.5])
