from datetime import date, time, timedelta

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY, Calendar, days_between
from features.devices.usage import DeviceUsage
from market.offers.frame import validate_offers
from training.devices.offers.model import OfferModel
from training.devices.offers.outcomes import flexibility_aware_error, offer_outcomes
from training.devices.offers.rules import OfferRules
from training.devices.starts.backtest import backtest_starts
from training.devices.starts.designs import DESIGNS
from training.devices.starts.examples import FEATURES

CALENDAR = Calendar()
FIRST, LAST = date(2024, 1, 1), date(2024, 4, 30)


def usage(last=LAST, chance=0.7, **stated):
    """Cars that stay from 18:00 to 07:00 for 14 kWh, and a dishwasher that runs at 20:00."""
    rng, runs = np.random.default_rng(0), []
    kinds = {f"car-{n}": ("ev", 18, 13, 14.0) for n in range(6)} | {
        "dish": ("dishwasher", 20, 1.5, 1.2)
    }
    for day in days_between(FIRST, LAST):
        for unit_id, (_, hour, hours, kwh) in kinds.items():
            start = CALENDAR.at(day, time(hour))
            if rng.random() < chance:
                runs.append((unit_id, start, start + timedelta(hours=hours), kwh))
    devices = pd.DataFrame(
        {"unit_id": list(kinds), "asset_class": [kind[0] for kind in kinds.values()]}
    )
    blank = {"power_kw": [7] * 6 + [np.nan], "parent_unit_id": None, "is_metered": False}
    devices = devices.assign(**blank | {"ready_by": None, "min_charge_pct": np.nan} | stated)
    return DeviceUsage.of(
        devices,
        pd.DataFrame(runs, columns=["unit_id", "start", "end", "kwh"]),
        FIRST,
        last,
        CALENDAR,
    )


def fit_of(name):
    return lambda known: DESIGNS[name].fit(
        known, [FEATURES[each] for each in DESIGNS[name].features]
    )


@pytest.fixture(scope="module")
def model():
    return OfferModel.fit(usage(LAST - 30 * DAY), OfferRules())


def tomorrow(model, known):
    offers, declined = model.offers(known, np.array([known.days]), OfferRules())
    validate_offers(offers.assign(offer_id=offers.index.astype(str)))
    return offers.set_index("unit_id"), declined.set_index("unit_id")["reason"]


@pytest.mark.parametrize("name", [name for name in DESIGNS if name != "arima"])
def test_each_model_finds_the_habit_on_the_wall_clock(name):
    done = backtest_starts(fit_of(name), usage(), 100, 120, 28)
    assert done.probability.mean(axis=1).argmax(axis=1).tolist() == [18] * 6 + [20]


def test_odds_that_run_high_are_calibrated_on_the_days_before():
    def eager(known):
        return lambda *asked: fit_of("frequency")(known)(*asked) ** 0.2

    done = backtest_starts(eager, usage(), 100, 120, 28)
    assert done.probability.sum() == pytest.approx(done.started.sum(), rel=0.15)


def test_arima_finds_a_daily_rhythm():
    chance = fit_of("arima")(usage(chance=1))(usage(chance=1), np.array([121]))
    assert np.abs(chance[:, 0].argmax(axis=1) - ([18] * 6 + [20])).max() <= 1


@pytest.mark.parametrize("name", DESIGNS)
def test_a_day_sees_no_later_run(name):
    predict, asked = fit_of(name)(usage().through(80)), np.array([100])
    np.testing.assert_allclose(
        predict(usage(), asked), predict(usage().through(99), asked), atol=1e-6
    )


def test_a_car_is_offered_across_midnight_within_its_charger_and_total(model):
    offers, _ = tomorrow(model, usage())
    car, dish = offers.loc["car-0"], offers.loc["dish"]
    assert (
        CALENDAR.at(LAST + DAY, time(18))
        <= car["earliest_start"]
        <= CALENDAR.at(LAST + DAY, time(19))
    )
    assert car["latest_start"] == CALENDAR.at(LAST + 2 * DAY, time(5))
    assert (car["slice_max_kwh"], car["min_kwh"], car["max_kwh"]) == (
        [3.5] * 4,
        pytest.approx(9.8),
        14,
    )
    assert dish["slice_min_kwh"] == dish["slice_max_kwh"] == pytest.approx([0.4] * 3)


def test_offers_are_there_about_as_often_as_they_say(model):
    known = usage()
    offers, _ = model.offers(known, np.arange(92, 119), OfferRules())
    there = offer_outcomes(offers, known)["is_there"].mean()
    assert there == pytest.approx(offers["probability"].mean(), abs=0.1)
    energy = model.fleets["ev"].energy(offers[offers["date"] == LAST - 5 * DAY], 0.9)
    assert 0 < energy["firm_kwh"] < energy["expected_kwh"] < energy["offered_kwh"]


def test_a_stated_deadline_overrides_the_habit(model):
    offers, declined = tomorrow(model, usage(ready_by=["23:00", None, "soon", *[None] * 4]))
    assert offers.loc["car-0", "latest_start"] == CALENDAR.at(LAST + DAY, time(21))
    assert "ready_by" in declined["car-2"]


def test_a_deadline_never_beats_the_chargers_power_and_the_shortfall_is_told(model):
    known = usage(ready_by="23:30", power_kw=[2] * 6 + [np.nan])
    car = tomorrow(model, known)[0].loc["car-0"]
    assert (max(car["slice_max_kwh"]), car["max_kwh"] + car["shortfall_kwh"]) == (1, 14)
    assert car["shortfall_kwh"] >= 3


def test_a_silent_device_gets_the_reason(model):
    offers, declined = tomorrow(model, usage(LAST + 30 * DAY))
    assert offers.empty
    assert declined.str.contains("silent").all()


def test_a_saved_model_makes_the_same_offers(model, tmp_path):
    model.save(tmp_path)
    pd.testing.assert_frame_equal(
        tomorrow(OfferModel.load(tmp_path), usage())[0], tomorrow(model, usage())[0]
    )


def test_the_flexibility_aware_error_is_the_share_of_the_span_that_is_lost():
    errors = flexibility_aware_error(*np.array([[0, 4, 0, 4], [0, 2, 0, 6], [0, 4, 2, 6]], float).T)
    assert errors == pytest.approx([0, 2 / 3, 1 / 3])
