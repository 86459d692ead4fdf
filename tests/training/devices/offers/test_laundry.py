import pandas as pd

from tests.market.offers.making import MINUTE, START, frame, offer
from training.devices.offers.laundry import washed_before_drying


def test_a_wash_ends_before_the_next_drying_in_its_own_home():
    wash = offer([1, 1], at=60, shifts=20) | {"asset_class": "washing_machine"}
    dryings = [offer([2], at=at, shifts=9) | {"asset_class": "dryer"} for at in (90, 240, 600)]
    offers = frame(wash, wash, *dryings).assign(home_id=list("abaaa"))
    latest = washed_before_drying(offers)["latest_start"]
    assert latest.tolist() == [START + 180 * MINUTE, *offers["latest_start"][1:]]
    for rows in (offers[:0], offers[:2], offers[2:]):
        pd.testing.assert_frame_equal(washed_before_drying(rows), rows)
