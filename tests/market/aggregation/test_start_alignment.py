import numpy as np
import pytest

from market.aggregation.grouping import Similarity
from market.aggregation.start_alignment import aggregate
from market.offers.frame import validate_offers
from market.scheduling.optimise import Objective, optimise
from market.scheduling.spot import costs, schedule_spot
from tests.market.offers.making import (
    batch,
    kept_load,
    offer,
    prices,
    random_offer,
    random_series,
    random_store,
)


def random_car(rng):
    """Alike enough to be pooled, with totals that bind."""
    high = rng.choice([3, 3, 4, 5, 0], rng.integers(4, 7))
    min_kwh = high.sum() * rng.choice([0.28, 0.3, 0.35, 0.75, 0.8])
    total = (min_kwh, min_kwh + rng.choice([0, 0, 0.5, 1]))
    return offer([0] * len(high), high, total=total, at=rng.choice([0, 30]))


def random_members(rng, count):
    kinds = [
        random_car,
        random_car,
        random_store,
        lambda rng: random_offer(rng, locations=["a", ""]),
    ]
    return [kinds[kind](rng) for kind in rng.integers(len(kinds), size=count)]


@pytest.mark.parametrize("seed", range(15))
def test_disaggregation_keeps_every_members_bounds_and_adds_up(seed):
    rng = np.random.default_rng(seed)
    rows, spot = random_members(rng, rng.integers(20, 70)), random_series(rng, -30, 30)
    minutes = [0, 120, 1440][seed % 3]
    planned = schedule_spot(batch(*rows), prices(random_series(rng, -30, 30)))
    aggregation = aggregate(planned, Similarity(minutes, minutes))
    assert aggregation.disaggregate(aggregation.summed.checked()).kwh == pytest.approx(planned.kwh)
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
    rows = [row | {"latest_start": row["earliest_start"]} for row in rows if "retention" not in row]
    rows = batch(*[row | {"location": str(n)} for n, row in enumerate(rows)] * copies)
    market, together = prices(spot), aggregate(rows.unmoved(), Similarity())
    alone, whole = (
        costs(schedule_spot(each, market), market) for each in (rows, together.aggregates)
    )
    assert whole.sum() == pytest.approx(alone.sum(), abs=1e-9)
    assert not together.flexibility_loss().any(axis=None)


def test_profiles_add_at_their_own_earliest_starts_and_the_lost_time_is_stated():
    members = batch(offer([1, 1], [2, 1], shifts=2), offer([2], [5], at=30, shifts=3))
    aggregation = aggregate(members.unmoved(), Similarity())
    whole = aggregation.aggregates
    assert (whole.slice_min_kwh.tolist(), whole.slice_max_kwh.tolist()) == ([1, 3], [2, 6])
    assert whole.time_flex_steps == [2]
    assert aggregation.flexibility_loss().iloc[0].tolist() == pytest.approx([20, 0])


def test_a_car_is_never_given_another_cars_energy():
    # Added bounds would allow 8 kWh in the first step; shared by range, that overfills one car.
    members = batch(
        offer([0] * 3, [4] * 3, total=(3.4, 3.4)), offer([0] * 3, [4] * 3, total=(4, 4))
    )
    aggregation = aggregate(members.unmoved(), Similarity())
    assert len(aggregation.aggregates) == 1
    whole = schedule_spot(aggregation.aggregates, prices([9, 5, 1]))
    assert aggregation.disaggregate(whole).kwh == pytest.approx([0, 0, 3.4, 0, 0, 4])


def test_aggregation_loses_none_of_the_spot_saving():
    rng = np.random.default_rng(0)
    offers, market = batch(*random_members(rng, 200)), prices(rng.uniform(-10, 90, 20))
    plan = optimise(offers, market, Objective(), Similarity())
    assert len(plan.aggregation.aggregates) < 100
    assert costs(plan.schedule, market) == pytest.approx(
        costs(schedule_spot(offers, market), market)
    )
    summed = plan.aggregation.summed.checked()
    assert market.load_mwh(summed) == pytest.approx(market.load_mwh(plan.schedule))


def test_fixing_the_amounts_of_nearly_full_offers_is_a_stated_loss():
    members = batch(*[offer([0, 0], [3, 3], total=(5, 5), shifts=4)] * 2)
    aggregation = aggregate(members.unmoved(), Similarity())
    assert aggregation.aggregates.slice_max_kwh.tolist() == [6, 4]
    assert aggregation.flexibility_loss().iloc[0].tolist() == [0, 100]


def test_places_steps_and_distant_starts_are_kept_apart_and_size_can_be_capped():
    same = offer([1])
    rows = batch(same, same, offer([1], location="b"), offer([1], step=60), offer([1], at=120))
    rows = rows.unmoved()
    assert np.bincount(aggregate(rows, Similarity()).group).tolist() == [2, 1, 1, 1]
    assert len(aggregate(rows, Similarity(max_members=1)).aggregates) == 5
