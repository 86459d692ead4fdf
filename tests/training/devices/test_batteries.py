import numpy as np
import pandas as pd
import pytest

from market.offers.batch import OfferBatch
from market.offers.frame import validate_offers
from market.scheduling.prices import Prices
from market.scheduling.spot import schedule_spot
from tests.market.offers.making import START, frame, offer, price_rows, prices, states_of
from training.devices.batteries import (
    HomeLoad,
    battery_offers,
    vehicle_to_grid,
    with_energy_to_fill,
)


def stores(rng, count=6):
    return pd.DataFrame(
        {
            "unit_id": list("abcdef")[:count],
            "asset_class": "battery",
            "capacity_kwh": rng.uniform(20, 60, count),
            "power_kw": rng.uniform(2, 7, count),
            "efficiency": rng.choice([0.8, 0.9, 1], count),
            "reserve_pct": rng.choice([0, 20, 95], count),
            "export_limit_kw": rng.choice([0, 1.5, np.nan], count),
            "wear_per_kwh": 0.0,
        }
    )


def corner_schedules(offers, rng):
    """Wild prices drive offers to their bounds, where a device would break."""
    offers = offers.assign(offer_id=offers["unit_id"], probability=1)
    validate_offers(offers)
    batch = OfferBatch.from_frame(offers)
    for _ in range(3):
        schedule = schedule_spot(batch, prices(rng.normal(50, 200, 48))).checked()
        yield from enumerate(map(np.array, batch.list_by_offer(schedule.kwh)))


@pytest.mark.parametrize("seed", range(4))
def test_any_schedule_keeps_a_batterys_charge_power_and_export_limit(seed):
    rng = np.random.default_rng(seed)
    units, days_kwh = stores(rng), rng.normal(0.5, 0.4, (6, 14, 48))
    offers = battery_offers(units, HomeLoad.from_days(days_kwh), np.full((6, 48), np.nan), START)
    for at, kwh in corner_schedules(offers, rng):
        unit = units.iloc[at]
        reserve_kwh = unit["capacity_kwh"] * unit["reserve_pct"] / 100
        held_kwh = reserve_kwh + states_of({"efficiency": unit["efficiency"]}, kwh)
        assert reserve_kwh - 1e-6 <= held_kwh.min() < held_kwh.max() <= unit["capacity_kwh"] + 1e-6
        assert 2 * np.abs(kwh).max() <= unit["power_kw"] + 1e-9
        firm_kwh = np.maximum(kwh, offers["slice_firm_min_kwh"][at])
        for home_kwh, given_kwh in [(days_kwh[at].mean(axis=0), kwh), (days_kwh[at], firm_kwh)]:
            exported_kw = -2 * (home_kwh + given_kwh)[..., given_kwh < -1e-9]
            assert not (exported_kw > unit["export_limit_kw"] + 1e-9).any()


def test_a_battery_that_may_not_export_still_covers_its_homes_usual_load():
    rng = np.random.default_rng(0)
    unit, days_kwh = stores(rng, 1).assign(export_limit_kw=0), np.full((1, 14, 48), 0.7)
    days_kwh[:, 3] = 0  # a day away
    offers = battery_offers(unit, HomeLoad.from_days(days_kwh), np.full((1, 48), np.nan), START)
    assert offers["slice_min_kwh"][0] == pytest.approx([-0.65] * 48)


def test_unpaid_surplus_is_scheduled_only_as_far_as_the_day_needs_it():
    unit = stores(np.random.default_rng(0), 1).assign(reserve_pct=0, efficiency=1)
    days_kwh = np.tile([-0.5] * 40 + [0.25] * 8, (1, 14, 1))
    offers = battery_offers(unit, HomeLoad.from_days(days_kwh), np.full((1, 48), np.nan), START)
    retail = price_rows([200] * 48).rename(columns={"spot_per_mwh": "retail_per_mwh"})
    batch = OfferBatch.from_frame(offers.assign(offer_id="a", wear_per_kwh=0.01))
    kwh = schedule_spot(batch, Prices.from_frame(retail)).kwh
    assert kwh == pytest.approx([0] * 36 + [0.5] * 4 + [-0.25] * 8)


def test_a_battery_that_starts_fuller_makes_every_discharge_if_it_stops_charging_when_full():
    rng = np.random.default_rng(0)
    units, home = stores(rng), HomeLoad.from_days(rng.normal(0.5, 0.4, (6, 14, 48)))
    offers = battery_offers(units, home, np.full((6, 48), np.nan), START)
    for at, kwh in corner_schedules(offers, rng):
        row, capacity_kwh = offers.iloc[at], units["capacity_kwh"][at]
        planned_kwh = states_of(row, kwh)
        held_kwh = capacity_kwh
        for change_kwh in np.diff(planned_kwh, prepend=row["initial_state_kwh"]):
            held_kwh = min(held_kwh + change_kwh, capacity_kwh)
            assert held_kwh >= row["initial_state_kwh"] - 1e-6


def test_a_battery_with_no_meter_usually_takes_no_more_surplus_than_it_holds():
    unit = stores(np.random.default_rng(0), 1).assign(capacity_kwh=5, reserve_pct=20, efficiency=1)
    sunny = HomeLoad.from_days(np.full((1, 14, 48), -0.5))
    offers = battery_offers(unit, sunny, np.full((1, 48), np.nan), START)
    assert offers["usual_kwh"].item() == pytest.approx(4)


@pytest.mark.parametrize("seed", range(4))
def test_a_car_that_gives_energy_back_keeps_its_reserve_and_leaves_charged(seed):
    rng = np.random.default_rng(seed)
    cars = stores(rng, 3).assign(reserve_pct=[20, 95, np.nan], export_limit_kw=4)
    plain = frame(*[offer([0] * 3, [3] * 3, total=(8, 8), at=60, shifts=20)] * 3)
    home = HomeLoad.from_days(np.full((3, 14, 48), 0.2))
    offers = vehicle_to_grid(plain.assign(usual_kwh=8.0), cars, home, "UTC")
    assert with_energy_to_fill(offers)["max_kwh"].tolist() == pytest.approx([8] * 3)
    for at, kwh in corner_schedules(offers, rng):
        car = cars.iloc[at]
        came_kwh = car["capacity_kwh"] - 8 * car["efficiency"] ** 0.5
        held_kwh = came_kwh + states_of({"efficiency": car["efficiency"]}, kwh)
        assert len(kwh) == 23
        assert -2.2 - 1e-9 <= kwh.min() < 0
        assert held_kwh.min() >= (came_kwh if at else 0.2 * car["capacity_kwh"]) - 1e-6
        assert [held_kwh.max(), held_kwh[-1]] == pytest.approx([car["capacity_kwh"]] * 2)
