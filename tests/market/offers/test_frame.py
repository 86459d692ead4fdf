import numpy as np
import pandas as pd
import pytest

from market.offers.frame import InvalidOfferError, validate_offers

GOOD = {
    "offer_id": "good",
    "unit_id": "car",
    "earliest_start": pd.Timestamp("2025-01-14T18:00Z"),
    "latest_start": pd.Timestamp("2025-01-15T04:00Z"),
    "step_minutes": 30,
    "slice_min_kwh": [1.0, 0.0],
    "slice_max_kwh": [3.5, 3.5],
    "min_kwh": 5.0,
    "max_kwh": 6.0,
    "probability": 0.5,
}


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"latest_start": pd.Timestamp("2025-01-14T17:30Z")}, "before its earliest"),
        ({"latest_start": pd.Timestamp("2025-01-14T18:10Z")}, "whole steps apart"),
        ({"step_minutes": 0}, "bad step"),
        ({"probability": 1.2}, "probability"),
        ({"max_kwh": np.nan}, "no max_kwh"),
        ({"slice_min_kwh": [], "slice_max_kwh": []}, "no slices"),
        ({"slice_min_kwh": [1.0]}, "unequal lists"),
        ({"slice_min_kwh": [0.0, 4.0]}, "minimum first"),
        ({"slice_max_kwh": [3.5, np.nan]}, "not numbers"),
        ({"min_kwh": 6.5}, "min_kwh above max_kwh"),
        ({"min_kwh": 7.5, "max_kwh": 8}, "more energy than its slices"),
        ({"min_kwh": 0, "max_kwh": 0.5}, "less energy than its slices"),
    ],
)
def test_an_impossible_offer_is_refused_by_its_id(fault, cause):
    with pytest.raises(InvalidOfferError, match=f"Offer 'bad' .*{cause}"):
        validate_offers(pd.DataFrame([GOOD, GOOD | {"offer_id": "bad"} | fault]))


def test_an_id_may_not_repeat():
    with pytest.raises(InvalidOfferError, match="'good' appears twice"):
        validate_offers(pd.DataFrame([GOOD, GOOD]))
