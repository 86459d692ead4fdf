from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from market.baselines import Baseline, EventWindow
from market.products.product import Product
from market.settlement.contract import SettlementEvent
from market.settlement.delivery import measure
from market.settlement.holds import HoldReason
from market.settlement.stacking import (
    Meter,
    Rival,
    Split,
    allot,
    claim_order,
    find_conflict,
    share_out,
)
from storage.products import load_product
from tests.market.baselines.cases import WEDNESDAY, for_event, meters_of, shaped

FIVE, STEP = pd.Timestamp("2024-02-28T17:00Z"), pd.Timedelta(minutes=10)
DFS, DNO, PEAK = (
    load_product(Path("nowhere"), name)
    for name in ("dfs", "dno-scheduled-utilisation", "dno-peak-reduction")
)


def own(name, **stacking):
    return Product(name=name, title="", baseline="bl01", curve=DFS.curve, stacking=stacking)


def event(event_id="e", first=0, stop=6, product=None, **terms):
    span = {"event_id": event_id, "start": FIVE + first * STEP, "end": FIVE + stop * STEP}
    usual = {"direction": "turn_down", "product": product.name if product else np.nan}
    return SettlementEvent(**dict.fromkeys(SettlementEvent._fields) | span | usual | terms)


@pytest.mark.parametrize(
    ("one", "other", "terms", "conflict"),
    [
        (DFS, DNO, {}, None),
        (DFS, own("wholesale"), {}, None),
        (DNO, own("trades", kind="wholesale"), {}, None),
        (DFS, DNO, {"direction": "turn_up"}, HoldReason.OPPOSITE_EVENTS),
        (DFS, DNO, {"direction": "turn_up", "first": 6, "stop": 9}, None),
        (DFS, DFS, {}, HoldReason.UNSTACKABLE),
        (DNO, PEAK, {}, HoldReason.UNSTACKABLE),
        (DFS, None, {}, HoldReason.UNSTACKABLE),
        (None, None, {}, HoldReason.UNSTACKABLE),
        (DFS, own("capacity-market"), {}, HoldReason.UNSTACKABLE),
        (DFS, own("capacity-market", same_time=["dfs"]), {}, None),
        (DFS, own("reserve", same_time=["dfs"]), {}, HoldReason.BARRED_PAIR),
        (DFS, own("balancing-mechanism"), {"first": 600, "stop": 606}, HoldReason.BARRED_PAIR),
        (DFS, own("local-constraint-market"), {"first": 6000, "stop": 6006}, None),
    ],
)
def test_a_pair_is_stacked_only_where_a_rule_allows_it(one, other, terms, conflict):
    first, second = (event(product=one), one), (event(product=other, **terms), other)
    assert find_conflict(*first, *second) == find_conflict(*second, *first) == conflict


def test_a_network_is_served_before_the_service_that_pays_for_more_than_it_asked():
    assert sorted([DFS, DNO, PEAK], key=claim_order) == [PEAK, DNO, DFS]


SPANS = st.lists(st.integers(0, 12), min_size=2, max_size=2, unique=True).map(sorted)
TERMS = st.tuples(SPANS, st.sampled_from([np.nan, 1, 2]), st.booleans())


@given(st.lists(TERMS, min_size=2, max_size=4), st.lists(st.floats(0, 2), min_size=4, max_size=4))
def test_every_kwh_is_paid_once_at_the_best_price_that_was_not_refused(terms, readings):
    events = [event(str(n), *span, price_per_kwh=price) for n, (span, price, _) in enumerate(terms)]
    is_refused, everyone = [np.array([refused]) for *_, refused in terms], np.array([True])
    day = shaped(1, **dict(zip(["h1700", "h1730", "h1800", "h1830"], readings, strict=True)))
    meters, times_paid, paid_kwh = meters_of({WEDNESDAY: day}), np.zeros(12), 0
    offers = np.full((len(events), 12), -np.inf)
    for n, ((first, stop), price, refused) in enumerate(terms):
        offers[n, first:stop] = np.nan_to_num(price) - 10 * refused
    for n, ours in enumerate(events):
        rivals = [
            Rival(
                other,
                HoldReason.UNSTACKABLE,
                Split.AS_PAID,
                Meter.SAME,
                everyone,
                everyone,
                is_refused[m],
            )
            for m, other in enumerate(events)
            if m != n
        ]
        window = EventWindow(ours.start, ours.end, step_minutes=10)
        shares = share_out(ours, window, is_refused[n], rivals)
        steps = terms[n][0][0] + np.flatnonzero(shares.is_paid[0])
        assert (offers[n, steps] == offers.max(axis=0)[steps]).all()
        assert (shares.is_claimed == shares.is_paid).all()
        times_paid[steps] += 1
        baseline = for_event(lambda *_: Baseline(np.ones((1, 48))), meters, window)
        paid_kwh += measure(baseline, everyone).only(shares.is_paid).net_kwh.sum()
    is_asked = np.isfinite(offers).any(axis=0)
    assert (times_paid == is_asked).all()
    assert paid_kwh == pytest.approx(np.repeat(1 - day[34:38], 3) @ is_asked / 3, abs=1e-4)


def steps_of(net_kwh, is_shared):
    return pd.DataFrame({"net_kwh": net_kwh, "is_shared": is_shared, "step": 0})


@pytest.mark.parametrize(
    ("accepted", "offered"),
    [(3, [1, 0.75, 2.25, -1]), (0, [1, 0, 0, -1]), (9, [1, 1, 3, -1]), (np.nan, [1, 1, 3, -1])],
)
def test_the_first_operator_takes_from_shared_homes_only_what_it_still_needs(accepted, offered):
    steps = steps_of([1, 1, 3, -1], [0, 1, 1, 1])
    assert allot(steps, np.zeros(4), np.array([accepted], float)).tolist() == offered
