import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from market.aggregation import Similarity, aggregate
from market.offers.frame import validate_offers
from market.scheduling.plan import Objective, optimise
from market.scheduling.spot import schedule_spot
from tests.market.offers.making import batch, frame, kept_load, offer, offers, prices, series


@st.composite
def cars(draw):
    """Alike enough to be pooled, with totals that bind."""
    high = draw(st.lists(st.sampled_from([3, 3, 4, 5, 0]), min_size=4, max_size=6))
    least = sum(high) * draw(st.sampled_from([0.28, 0.3, 0.35, 0.75, 0.8]))
    total = (least, least + draw(st.sampled_from([0, 0, 0.5, 1])))
    return offer([0] * len(high), high, total=total, at=draw(st.sampled_from([0, 30])))


@settings(max_examples=60)
@given(
    st.lists(offers(locations="ab") | cars(), min_size=4, max_size=14),
    st.sampled_from([0, 120, 1440]),
    series(-30, 30),
)
def test_a_split_keeps_every_members_bounds_and_adds_up(rows, minutes, spot):
    aggregation = aggregate(batch(*rows), Similarity(minutes, minutes))
    described = aggregation.aggregates.frame()
    validate_offers(described.assign(unit_id="", probability=1))
    # Prices of either sign drive an aggregate into its corners, where a split would break.
    for market in (prices(spot), prices(-np.array(spot))):
        whole = schedule_spot(aggregation.aggregates, market)
        parts = kept_load(frame(*rows), aggregation.split(whole))
        assert parts == pytest.approx(kept_load(described, whole), abs=1e-9)


@given(st.lists(offers() | cars(), min_size=1, max_size=4), series(-30, 30), st.integers(1, 3))
def test_copies_of_an_offer_that_cannot_shift_lose_nothing(rows, spot, copies):
    rows = [row | {"latest_start": row["earliest_start"]} for row in rows]
    rows = batch(*[row | {"location": str(n)} for n, row in enumerate(rows)] * copies)
    market = prices(spot)
    alone, together = (optimise(rows, market, Objective(), like) for like in (None, Similarity()))
    costs = [market.spot_cost(market.load_mwh(plan.schedule)) for plan in (alone, together)]
    assert costs[0] == pytest.approx(costs[1], abs=1e-9)
    assert not together.aggregation.losses().any(axis=None)


def test_profiles_add_at_their_own_earliest_starts_and_the_lost_time_is_stated():
    members = batch(offer([1, 1], [2, 1], shifts=2), offer([2], [5], at=30, shifts=3))
    aggregation = aggregate(members, Similarity())
    whole = aggregation.aggregates
    assert (whole.low.tolist(), whole.high.tolist(), whole.shifts) == ([1, 3], [2, 6], [2])
    assert aggregation.losses().iloc[0].tolist() == pytest.approx([20, 0])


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
    assert aggregation.aggregates.high.tolist() == [6, 4]
    assert aggregation.losses().iloc[0].tolist() == [0, 100]


def test_places_steps_and_distant_starts_are_kept_apart_and_size_can_be_capped():
    same = offer([1])
    rows = batch(same, same, offer([1], location="b"), offer([1], step=60), offer([1], at=120))
    assert np.bincount(aggregate(rows, Similarity()).group).tolist() == [2, 1, 1, 1]
    assert len(aggregate(rows, Similarity(max_members=1)).aggregates) == 5


def test_an_aggregates_comfort_is_its_members_weighted_by_energy():
    aggregation = aggregate(batch(offer([1], shifts=1), offer([3], shifts=2)), Similarity())
    assert aggregation.mean_by_start(np.array([1, 0.2, 1, 0.6, 0.1])) == pytest.approx([1, 0.5])
