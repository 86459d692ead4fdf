import numpy as np
import pandas as pd
import pytest

from market.offers.batch import OfferBatch
from market.offers.frame import validate_offers
from market.scheduling.spot import schedule_spot
from tests.market.offers.making import START, frame, offer, prices, states_of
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
        exported_kw = -2 * (days_kwh[at] + kwh)[:, kwh < -1e-9]
        assert not (exported_kw > unit["export_limit_kw"] + 1e-9).any()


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
