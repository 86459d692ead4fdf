from datetime import date

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from features.calendar import Calendar
from tests.support import heat_pump_readings
from training.devices.heat_pumps.offers import (
    DayOutlook,
    HeatingDay,
    caf_bounds,
    heat_pump_offers,
    wfd_bounds,
)
from training.devices.heat_pumps.thermal import HeatPumpReadings, ThermalModel, fit_thermal

STARTS = Calendar().period_starts(date(2025, 2, 12))


def pump_readings(**changes):
    rows, weather = heat_pump_readings("pump", "2025-01-01", 42)
    columns = rows.assign(room_c=rows["indoor_c"], outside_c=weather["temp_c"]).assign(**changes)
    return HeatPumpReadings(
        *(columns[name].to_numpy()[None] for name in HeatPumpReadings.__annotations__)
    )


def offer(past, relaxed=False, **stated):
    pump = pd.DataFrame(
        [dict.fromkeys(["power_kw", "cop", "comfort_min_c", "comfort_max_c"], np.nan) | stated]
    )
    is_relaxed = relaxed & (STARTS.hour >= 10) & (STARTS.hour < 16)
    outlook = DayOutlook(STARTS, np.full((1, 48), 5.0), 3.0 * is_relaxed, np.arange(48.0))
    return heat_pump_offers(pump.assign(unit_id="pump"), past, outlook, 2, "caf").iloc[0]


def test_the_buildings_constants_are_recovered():
    (found,) = fit_thermal(pump_readings()).table(np.array([np.nan])).itertuples()
    assert (found.time_constant_hours, found.c_per_kwh) == pytest.approx((60, 40), rel=0.02)
    assert (found.cop, found.resistance_c_per_kw) == pytest.approx((3, 40 / 2 / 3), rel=0.02)
    assert (found.problem, found.error_c < 0.05) == ("", True)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"room_c": np.nan}, "no room temperature"),
        ({"kwh": np.random.default_rng(0).random(42 * 48)}, "does not fit"),
        ({"room_c": np.random.default_rng(0).normal(20, 3, 42 * 48)}, "does not fit"),
    ],
)
def test_a_home_whose_model_does_not_fit_gets_the_reason(changes, reason):
    assert reason in offer(pump_readings(**changes))["problem"]


def test_a_stated_band_overrides_the_usual_and_relaxed_hours_lower_the_least():
    usual, stated = (
        offer(pump_readings()),
        offer(pump_readings(), comfort_min_c=17, comfort_max_c=23),
    )
    assert stated["min_kwh"] < usual["min_kwh"] < usual["max_kwh"] < stated["max_kwh"]
    assert (
        offer(pump_readings(), relaxed=True)["slice_min_kwh"][21] == 0 < usual["slice_min_kwh"][21]
    )
    assert "comfort band" in offer(pump_readings(), comfort_min_c=26, comfort_max_c=28)["problem"]


def random_day(rng, pumps=200):
    hours, c_per_kwh = rng.uniform(5, 200, pumps), rng.uniform(10, 80, pumps)
    model = ThermalModel(hours, c_per_kwh, rng.uniform(0, 5, pumps), *[np.zeros(pumps)] * 4)
    slack_c = 3 * (np.abs(np.arange(48) - rng.integers(0, 48, (pumps, 1))) < 6)
    low_c, band_c = rng.uniform(17, 20, (pumps, 1)), rng.uniform(0.5, 4, (pumps, 1))
    start_c = (low_c + band_c * rng.random((pumps, 1)))[:, 0]
    outside_c = rng.uniform(-8, 14, (pumps, 1)) + rng.normal(0, 2, (pumps, 48))
    return model, HeatingDay(
        start_c, rng.uniform(0.3, 3, pumps), outside_c, low_c - slack_c, low_c + band_c + slack_c
    )


def rooms_c(model, day, kwh):
    course = [day.start_c]
    for step in range(48):
        course.append(model.step(course[-1], day.outside_c[:, step], kwh[:, step]))
    return np.transpose(course[1:])


@settings(max_examples=15)
@given(st.integers(0, 2**32 - 1))
def test_any_choice_within_a_caf_offer_keeps_the_room_in_its_band(seed):
    rng = np.random.default_rng(seed)
    model, day = random_day(rng)
    lower, upper, is_kept = caf_bounds(model, day)
    assert is_kept.mean() > 0.5
    assert ((lower >= 0) & (lower <= upper) & (upper <= day.max_kwh[:, None] + 1e-9)).all()
    assert (upper - lower)[is_kept].sum(axis=1).mean() > 1
    for share in (0, 1, rng.random(lower.shape), rng.random(lower.shape) < 0.5):
        room_c = rooms_c(model, day, lower + share * (upper - lower))
        assert ((room_c >= day.low_c - 1e-5) & (room_c <= day.high_c + 1e-5))[is_kept].all()


def test_wfd_plans_more_heat_where_the_weight_is_less():
    model, day = random_day(np.random.default_rng(0))
    dear, cheap = wfd_bounds(model, day, np.ones(48)), wfd_bounds(model, day, np.zeros(48))
    assert (rooms_c(model, day, cheap[1]) >= rooms_c(model, day, dear[0]) - 1e-9).all()
    assert cheap[0].sum() < dear[0].sum()
