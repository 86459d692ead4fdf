from decimal import ROUND_HALF_UP, Decimal
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from market.baselines import Baseline
from market.settlement.contract import SettlementEvent, event_contract
from market.settlement.delivery import PaymentRules, settle_units
from market.settlement.holds import apply_holds
from market.settlement.totals import event_totals, pooled_steps, region_sums
from storage.books import empty_table
from tests.market.baselines.cases import LONDON, WEDNESDAY, for_event, meters_of, shaped

FIVE = pd.Timestamp("2024-02-28T17:00Z")
DEFAULTS = PaymentRules()


def settle(*readings, usual=1.0, rule=None, required=(), rules=DEFAULTS, minutes=(0, 60), **terms):
    """Homes with these two readings from 17:00. `required` is minute, kW, unit and rate."""
    start, end = (FIVE + pd.Timedelta(minutes=minute) for minute in minutes)
    event = {"event_id": "e", "start": start, "end": end, "direction": "turn_down"}
    event |= {"price_per_kwh": 1.0, "revenue_per_kwh": 2.0, "required_kw": np.nan} | terms
    event = SettlementEvent(**dict.fromkeys(SettlementEvent._fields) | event)
    rows = pd.DataFrame(required, columns=["minute", "kw", "unit_id", "revenue_per_kwh"])
    rows["ts"] = FIVE + pd.to_timedelta(rows["minute"], "min")
    contract = event_contract(event, rows, LONDON, 30)
    meters = meters_of(*({WEDNESDAY: shaped(1, h1700=a, h1730=b)} for a, b in readings))
    kwh = np.ones((len(readings), 48)) * np.reshape(usual, (-1, 1))
    baseline = for_event(lambda *_: Baseline(kwh), meters, contract.window)
    groups = [f"_{'ABC'[unit % 3]}" for unit in range(len(readings))]
    units = pd.DataFrame(
        {"unit_id": meters.panel.unit_ids, "gsp_group": groups, "payment_rule": rule}
    ).assign(customer_id="c", reason=pd.array([None] * len(groups), "str"))
    found = settle_units(baseline, contract, units, np.ones(len(units), bool), rules)
    held = apply_holds(found["units"], empty_table("decisions"), False).assign(homes=1)
    steps = found["steps"].assign(metered_kwh=np.nan)
    pooled = pooled_steps(steps, np.zeros(len(steps), bool))
    summed = event_totals(region_sums(held, steps), pooled, contract, rules)
    return SimpleNamespace(**found, regions=summed[:-1], total=summed.iloc[-1])


def test_net_and_floored_stand_side_by_side_and_each_unit_is_paid_by_its_rule():
    found = settle((0.2, 1.3), (0.2, 1.3), rule=["net", "floored"])
    figures = found.units[["baseline_kwh", "metered_kwh", "net_kwh", "floored_kwh", "payment"]]
    assert figures.to_numpy().tolist() == [[2, 1.5, 0.5, 0.8, 0.5], [2, 1.5, 0.5, 0.8, 0.8]]
    assert found.half_hours["net_kwh"].tolist() == [0.8, -0.3, 0.8, -0.3]
    assert found.total[["payment", "revenue", "margin"]].tolist() == [1.3, 2, 0.7]


@pytest.mark.parametrize(
    ("usual", "metered", "direction"),
    [
        (1, 0.5, "turn_down"),
        (1, 1.5, "turn_up"),
        (-2, -2.5, "turn_down"),
        (-2, -1.5, "turn_up"),
        (0.25, -0.25, "turn_down"),
    ],
    ids=["less demand", "more demand", "more generation", "less generation", "storage discharges"],
)
def test_a_response_is_positive_when_it_eases_the_constraint(usual, metered, direction):
    assert settle((metered, metered), usual=usual, direction=direction).total["net_kwh"] == 1


def test_on_a_running_account_a_shortfall_stands_unless_a_reading_is_missing():
    found = settle((0.2, 1.3), (2, 1.3), (2, np.nan), rule="running")
    assert found.units["payment"].tolist() == [0.5, -1.3, 0]
    assert found.total["payment"] == -0.8


def test_going_the_wrong_way_is_reported_but_nobody_is_charged():
    total = settle((2, 2)).total
    assert total[["net_kwh", "payment", "revenue"]].tolist() == [-2, 0, 0]


def test_a_missing_reading_is_provisional_and_never_pays_more_than_it_might_have():
    found = settle(
        (0.2, np.nan), (0.2, np.nan), (np.nan, np.nan), rule=["net", "floored", "floored"]
    )
    assert set(found.units["status"]) == {found.total["status"]} == {"provisional"}
    assert found.units["net_kwh"].tolist() == [0.8, 0.8, 0]
    assert found.units["payment"].tolist() == [0, 0.8, 0]


def test_a_unit_without_a_baseline_delivers_nothing_and_stays_out_of_the_totals():
    found = settle((0, 0), (0.5, 0.5), usual=[np.nan, 1])
    assert found.units["status"].tolist() == ["not_possible", "settled"]
    assert found.total[["baseline_kwh", "metered_kwh", "payment"]].tolist() == [2, 1, 1]


def test_an_unknown_price_is_not_zero():
    total = settle((0, 0), price_per_kwh=np.nan, revenue_per_kwh=np.nan).total
    assert total[["payment", "revenue", "margin"]].isna().all()


def test_the_operator_may_pay_on_floored_delivery_too():
    rules = PaymentRules(revenue_rule="floored_where_paid")
    assert (
        settle((0.2, 1.3), (0.2, 1.3), rule=["net", "floored"], rules=rules).total["revenue"] == 2.6
    )


def test_a_steps_own_rate_outranks_the_events():
    assert (
        settle((0.5, 0), required=[(0, 1, None, 10.0), (30, 1, None, None)]).total["revenue"] == 7
    )


@pytest.mark.parametrize(
    ("readings", "verdict"),
    [((0.525, 0.525), "full"), ((0, 0.526), "partial"), ((0, np.nan), "not_possible")],
)
def test_full_delivery_meets_the_threshold_in_every_step(readings, verdict):
    assert settle(readings, required_kw=1).total["delivery"] == verdict
    own = settle(readings, (0, 0), required=[(0, 1, "home-0", None), (30, 1, "home-0", None)])
    assert own.units["delivery"].fillna("none").tolist() == [verdict, "none"]


def test_an_hourly_requirement_is_judged_by_the_hour():
    hourly = [(-60, 0, None, None), (0, 1, None, None)]
    assert settle((0, 1), required=hourly, minutes=(-60, 60)).total["delivery"] == "full"


def test_an_event_off_the_grid_takes_its_share_of_each_half_hour():
    found = settle((0.4, 0.7), minutes=(10, 40))
    assert found.half_hours["net_kwh"].tolist() == [0.4, 0.1]


def test_an_event_between_minutes_is_refused():
    with pytest.raises(ValueError, match="whole minutes"):
        settle((0, 0), minutes=(0.5, 60))


@given(
    st.lists(
        st.tuples(st.integers(0, 2000), st.integers(0, 2000), st.booleans()), min_size=1, max_size=9
    )
)
def test_payments_agree_with_decimal_arithmetic_and_add_up_to_the_penny(homes):
    rules = ["floored" if is_floored else "net" for *_, is_floored in homes]
    found = settle(*((a / 1000, b / 1000) for a, b, _ in homes), rule=rules, price_per_kwh=2.5)
    expected = []
    for a, b, is_floored in homes:
        wh = max(1000 - a, 0) + max(1000 - b, 0) if is_floored else max(2000 - a - b, 0)
        expected.append((wh * Decimal("0.0025")).quantize(Decimal("0.01"), ROUND_HALF_UP))
    assert found.units["payment"].tolist() == [float(payment) for payment in expected]
    assert found.total["payment"] == float(sum(expected))
    for name in ("payment", "revenue", "margin"):
        assert sum(Decimal(str(x)) for x in found.regions[name]) == Decimal(str(found.total[name]))
