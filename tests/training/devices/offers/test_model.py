from datetime import time

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY
from market.offers.frame import validate_offers
from tests.training.devices.support import CALENDAR, LAST, usage
from training.devices.offers.model import OfferModel
from training.devices.offers.outcomes import flexibility_aware_error, offer_outcomes
from training.devices.offers.rules import OfferRules


@pytest.fixture(scope="module")
def model():
    return OfferModel.fit(usage(LAST - 30 * DAY), OfferRules())


def tomorrow(model, known):
    offers, declined = model.offers(known, np.array([known.day_count]), OfferRules())
    validate_offers(offers.assign(offer_id=offers.index.astype(str)))
    return offers.set_index("unit_id"), declined.set_index("unit_id")["reason"]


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
        14,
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
