from dataclasses import replace
from datetime import date

import numpy as np
import pandas as pd
import pytest

from features.calendar import Calendar
from market.aggregation.grouping import Similarity
from market.offers.batch import OfferBatch, Schedule
from market.offers.flexoffer import read_flexoffers, write_flexoffers
from market.scheduling.imbalance import Imbalance
from market.scheduling.optimise import Objective, optimise
from tests.market.offers.making import prices
from tests.support import heat_pump_readings
from training.devices.heat_pumps.offers import DeliveryDay, heat_pump_offers
from training.devices.heat_pumps.spells import spell_scores
from training.devices.heat_pumps.thermal import HeatPumpReadings, fit_thermal

STARTS = Calendar().period_starts(date(2025, 1, 14))
STATED = ["power_kw", "cop", "comfort_min_c", "comfort_max_c"]
HALF_HOURS = np.arange(42 * 48)


def pump_readings(hours=60, c_per_kwh=40, **changes):
    rows, weather = heat_pump_readings("pump", "2024-12-03", 42, hours, c_per_kwh)
    columns = rows.assign(room_c=rows["indoor_c"], outside_c=weather["temp_c"]).assign(**changes)
    return HeatPumpReadings(
        *(columns[name].to_numpy()[None] for name in HeatPumpReadings.__annotations__)
    )


def offers(past, slack_c=0, hot_water_kwh=0, ahead_c=None, starts=STARTS, **stated):
    ids = [f"pump-{number}" for number in range(len(past.kwh))]
    pumps = pd.DataFrame({"unit_id": ids} | dict.fromkeys(STATED, np.nan) | stated)
    outside_c = past.outside_c[:, -len(starts) :] if ahead_c is None else np.array([ahead_c])
    delivery = DeliveryDay(starts, outside_c, slack_c + np.zeros(len(starts)), "Europe/London")
    return heat_pump_offers(pumps, past, delivery, 2, hot_water_kwh).assign(offer_id=ids)


def offer(past, **options):
    return offers(past, **options).iloc[0]


def test_the_buildings_constants_are_recovered():
    (found,) = fit_thermal(pump_readings()).table(np.array([np.nan])).itertuples()
    assert (found.time_constant_hours, found.c_per_kwh) == pytest.approx((60, 40), rel=0.02)
    assert (found.cop, found.resistance_c_per_kw) == pytest.approx((3, 40 / 2 / 3), rel=0.02)
    assert (found.problem, found.error_c < 0.05) == ("", True)


@pytest.mark.parametrize(
    ("changes", "problem"),
    [
        ({"room_c": np.nan}, "no recent room temperature"),
        ({"kwh": np.random.default_rng(0).random(42 * 48)}, "does not fit"),
        ({"hours": 300}, "not credible"),
        ({"outside_c": lambda rows: rows["outside_c"] + 15 * (HALF_HOURS > 30 * 48)}, "gains"),
    ],
)
def test_without_a_model_to_trust_heating_is_at_most_an_hour_late(changes, problem):
    made = offer(pump_readings(**changes))
    assert problem in made["problem"]
    assert (made["reason"], made["min_kwh"]) == ("", made["usual_kwh"])
    assert 0 < made["shift_kwh"] <= made["usual_kwh"] / 24 + 1e-9
    due_kwh = np.cumsum(made["slice_usual_kwh"])[:-2]
    assert (np.array(made["slice_state_min_kwh"][2:]) >= due_kwh - 1e-9).all()


@pytest.mark.parametrize(
    ("changes", "options", "reason"),
    [
        ({"kwh": np.where(HALF_HOURS < 37 * 48, np.nan, 1)}, {}, "under 7 of the last 14 days"),
        ({"kwh": np.where(HALF_HOURS < 2010, 1, np.nan)}, {}, "no reading for the last hours"),
        ({"outside_c": np.nan}, {}, "outside temperature is not known"),
        ({"room_c": np.nan}, {"comfort_min_c": 18}, "no recent room temperature"),
        ({}, {"comfort_min_c": 22, "comfort_max_c": 18}, "is not below"),
        ({}, {"comfort_min_c": 20.5}, "even when the pump is left alone"),
        ({"room_c": np.where(HALF_HOURS < 2010, 21, 19)}, {}, "already colder"),
        ({}, {"hot_water_kwh": 20}, "no heating to move"),
        ({"kwh": 0.5}, {"power_kw": 0.5}, "no room to shift"),
    ],
)
def test_an_offer_that_cannot_be_made_safely_has_its_reason(changes, options, reason):
    assert reason in offer(pump_readings(**changes), **options)["reason"]


def test_only_the_days_own_weather_is_needed():
    past = pump_readings()
    whole, made = (offer(past, ahead_c=[eve_c] * 24 + [5] * 48) for eve_c in (5, np.nan))
    assert (made["reason"], made["usual_kwh"]) == ("", pytest.approx(whole["usual_kwh"], rel=0.03))
    assert "not known" in offer(past, ahead_c=[5] * 60 + [np.nan] * 12)["reason"]


def test_a_room_with_no_sensor_has_no_constants():
    made = offer(pump_readings(room_c=np.nan))
    assert made[["time_constant_hours", "gains_c", "capacity_kwh_per_c"]].isna().all()


def test_a_wider_band_allows_a_longer_delay():
    past = pump_readings()
    usual, relaxed, stated = (offer(past, **o) for o in ({}, {"slack_c": 3}, {"comfort_min_c": 15}))
    assert usual["shift_kwh"] < min(relaxed["shift_kwh"], stated["shift_kwh"])


def test_timed_hot_water_stays_at_its_time():
    made = offer(pump_readings(kwh=0.3 + 0.9 * (HALF_HOURS % 48 // 2 == 13)), hot_water_kwh=2.4)
    assert made["reason"] == ""
    assert made["slice_min_kwh"] == pytest.approx([0] * 26 + [1.2] * 2 + [0] * 20)


def test_the_forecast_follows_a_cold_snap():
    outside_c = np.repeat(np.random.default_rng(0).normal(7, 4, 42), 48)
    past = pump_readings(outside_c=outside_c, kwh=0.03 * (16.5 - outside_c))
    made = offer(past, ahead_c=np.full(72, -3.5), hot_water_kwh=3)
    assert made["usual_kwh"] == pytest.approx(48 * 0.03 * 20, rel=0.05)


@pytest.mark.parametrize("day", [date(2025, 3, 30), date(2025, 4, 1), date(2025, 10, 28)])
def test_hot_water_keeps_its_hour_on_the_wall_when_the_clocks_change(day):
    starts = Calendar().period_starts(day)
    past = pd.date_range(end=starts[0], periods=42 * 48 + 1, freq="30min", inclusive="left")
    timed = pump_readings(kwh=0.3 + 0.9 * (past.tz_convert("Europe/London").hour == 13))
    made = offer(timed, hot_water_kwh=2.4, starts=starts)
    is_one = starts.tz_convert("Europe/London").hour == 13
    assert made["slice_min_kwh"] == pytest.approx(1.2 * is_one)


@pytest.mark.parametrize("slack_c", [0, 3 * (STARTS.hour < 16)])
def test_every_schedule_of_an_exported_offer_keeps_the_real_room_comfortable(slack_c):
    rng = np.random.default_rng(0)
    hours, c_per_kwh = rng.uniform(25, 200, (6, 1)), rng.uniform(30, 60, (6, 1))
    homes = [
        vars(pump_readings(*home)).values() for home in zip(*hours.T, *c_per_kwh.T, strict=True)
    ]
    past = HeatPumpReadings(*np.hstack([list(home) for home in homes]))
    past = replace(past, room_c=np.where(np.arange(6)[:, None] % 3, past.room_c, np.nan))
    made = offers(past, slack_c, hot_water_kwh=1)
    assert set(made["reason"]) == {""}
    batch = OfferBatch.from_frame(read_flexoffers(write_flexoffers(made, STARTS[0]).encode())[0])

    market = prices(rng.normal(80, 60, 48), 30, rng.normal(0, 0.01, 48), 150)
    imbalance = Imbalance.as_published(market)
    objectives = [Objective(comfort=np.ones(6)), Objective(imbalance, method="greedy")]
    schedules = [
        optimise(batch, market, objective, similarity).schedule.kwh
        for objective in (Objective(), Objective(imbalance), *objectives)
        for similarity in (None, Similarity())
    ]
    ((_, _, storage),) = batch.storages()
    for turn in range(48):
        for wanted in (9 * (np.arange(48) >= turn), rng.choice([0, 9], (6, 48))):
            kwh = storage.steer(wanted).ravel()
            schedules.append(Schedule(batch, np.zeros(6, int), kwh).checked().kwh)

    kwh = np.reshape(schedules, (-1, 6, 48))
    extra_kwh, decay = kwh - made["slice_usual_kwh"].tolist(), np.exp(-0.5 / hours)[..., None]
    ages = np.arange(48)[:, None] - np.arange(48)
    response_c = (ages >= 0) * c_per_kwh[..., None] * (1 - decay) * decay**ages
    warmer_c = np.matvec(response_c, extra_kwh)
    assert (np.abs(warmer_c) <= 1 + slack_c).all()
    assert warmer_c.min() < -0.4
    assert warmer_c[..., -1].min() >= -1e-6
    assert extra_kwh.sum(axis=2) == pytest.approx(0, abs=1e-5)
    assert (kwh >= np.array(made["slice_min_kwh"].tolist()) - 1e-6).all()
    assert kwh.max() <= 1 + 1e-6


@pytest.mark.parametrize(("c_per_half_hour", "in_band_pct"), [(0.2, 100), (0.6, 0)])
def test_a_spell_is_judged_when_the_offer_would_have_ended_it(c_per_half_hour, in_band_pct):
    is_off = (STARTS.hour >= 10) & (STARTS.hour < 16)
    made = offers(pump_readings(kwh=0.5 + (HALF_HOURS % 48 == 47), room_c=20), hot_water_kwh=0.1)
    made["slice_real_kwh"] = [0.5 * ~is_off]
    made["slice_real_c"] = [20 - c_per_half_hour * is_off.cumsum()]
    scores = spell_scores(made)
    assert (scores["off_spells"], scores["off_spells_in_band_pct"]) == (1, in_band_pct)
    assert scores["off_spell_worst_fall_c"] == pytest.approx(2 * c_per_half_hour)
