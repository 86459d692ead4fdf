import json

import pandas as pd
import pytest

from market.offers.flexoffer import TYPES, read_flexoffers, write_flexoffers
from market.offers.frame import InvalidOfferError

NOON = pd.Timestamp("2025-01-14T12:00Z")


def part(lower, upper, **more):
    return {"energyConstraintList": [{"lower": lower, "upper": upper}], **more}


def offer(**changes):
    return {
        "id": "a",
        "numSecondsPerInterval": 1800,
        "startAfterTime": "2025-01-14T18:00:00Z",
        "startBeforeTime": "2025-01-15T04:00:00Z",
        "flexOfferProfileConstraints": [part(1, 3.5), part(0, 2)],
        **changes,
    }


def read(*offers, **options):
    return read_flexoffers(json.dumps({"flexOffer": offers}).encode(), **options)


def one(**changes):
    return read(offer(**changes))[0].iloc[0]


def test_what_is_written_is_read_back_unchanged():
    total = {"lower": 2, "upper": 3}
    offers, _ = read(offer(totalEnergyConstraint=total, locationId="Å", probability=0.3))
    again, notes = read_flexoffers(write_flexoffers(offers, NOON).encode())
    pd.testing.assert_frame_equal(again, offers)
    assert notes == []
    assert offers.loc[0, ["min_kwh", "max_kwh", "location"]].tolist() == [2, 3, "Å"]


@pytest.mark.parametrize("offers", [[], [offer(colour="red")]])
def test_the_frame_has_the_standard_columns_with_or_without_rows(offers):
    assert read(*offers)[0].dtypes.astype(str).to_dict() == TYPES


def test_no_offers_make_an_empty_message():
    offers, _ = read()
    assert json.loads(write_flexoffers(offers, NOON)) == {"flexOffer": []}


def test_a_schedule_is_written_as_an_assignment():
    starts = pd.date_range("2025-01-14T19:00Z", periods=2, freq="30min")
    schedule = pd.DataFrame({"offer_id": "a", "ts": starts, "kwh": [1.0, 0.5]})
    (message,) = json.loads(write_flexoffers(read(offer())[0], NOON, schedule))["flexOffer"]
    assert message["state"] == "assigned"
    assert message["flexOfferSchedule"]["startTime"] == "2025-01-14T19:00:00Z"
    assert [s["energyAmount"] for s in message["flexOfferSchedule"]["scheduleSlices"]] == [1, 0.5]


def test_absent_fields_take_the_specifications_defaults():
    row = one(
        id=17, numSecondsPerInterval=None, startAfterTime=None, creationTime="2025-01-14T12:03:17Z"
    )
    assert (row.offer_id, row.step_minutes, row.min_kwh, row.max_kwh) == ("17", 15, 1, 5.5)
    assert row.earliest_start == pd.Timestamp("2025-01-14T12:15Z")


@pytest.mark.parametrize("start", ["2025-01-14T19:00:00+01:00", "2025-01-14T18:00:00.000+0000"])
def test_offsets_are_applied(start):
    assert one(startAfterTime=start).earliest_start == pd.Timestamp("2025-01-14T18:00Z")


def test_intervals_stand_in_for_times_and_an_overridden_field_is_not_checked():
    row = one(startAfterTime=None, start_after_interval="964932", startBeforeInterval=0)
    assert row.earliest_start == pd.Timestamp("2025-01-14T18:00Z")
    assert one(creationTime="unknown").earliest_start == row.earliest_start


def test_a_deadline_brings_the_latest_start_forward_to_a_whole_step():
    assert one(endBeforeTime="2025-01-14T21:10Z").latest_start == pd.Timestamp("2025-01-14T20:00Z")
    assert one(endAfterTime="2025-01-14T21:10Z").earliest_start == pd.Timestamp("2025-01-14T20:30Z")


def test_chapter_one_is_read_with_consumption_negative_and_other_units():
    profile = [{"energyConstraintsList": [{"lowerBound": "-3000", "upperBound": -1000}]}]
    message = offer(flexOfferProfileConstraints=profile, unit="Wh", multiplier="1")
    row = read(message, is_consumption_negative=True)[0].iloc[0]
    assert (row.slice_min_kwh, row.slice_max_kwh) == ([1], [3])


def test_a_total_among_the_slices_is_kept():
    total = {"totalEnergyConstraint": [{"lower": [2], "upper": [4]}]}
    row = one(flexOfferProfileConstraints=[part(0, 5), total])
    assert (row.slice_max_kwh, row.min_kwh, row.max_kwh) == ([5], 2, 4)


def test_a_long_slice_becomes_one_for_each_interval_and_is_noted():
    offers, notes = read(offer(flexOfferProfileConstraints=[part(0, 2, minDuration=3)]))
    assert offers.loc[0, "slice_max_kwh"] == [2, 2, 2]
    assert "for each interval: offer 'a'" in notes[0]


def test_withdrawn_offers_are_left_out_by_name():
    offers, notes = read(
        offer(), offer(id="b", state="canceled"), offer(id="c", flexOfferProfileConstraints=[])
    )
    assert offers["offer_id"].tolist() == ["a"]
    assert [note[-4:] for note in notes] == ["'b'.", "'c'."]


@pytest.mark.parametrize(
    "content",
    [
        json.dumps([offer()]).encode("utf-16"),
        json.dumps(offer()).encode("utf-8-sig"),
        b'{"flexOffer": []}\n' + json.dumps({"flexOffer": offer()}).encode(),
    ],
)
def test_other_wrappings_and_encodings_are_read(content):
    assert read_flexoffers(content)[0]["offer_id"].tolist() == ["a"]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"startBeforeTime": "2025-01-14T17:50:00Z"}, "latest start before its earliest"),
        ({"startAfterTime": "14/01/2025 18:00"}, "startAfterTime. Give a time such as"),
        ({"startAfterTime": "2024-10-27T01:30:00"}, "repeats or skips"),
        ({"endBeforeTime": "2025-01-14T18:30:00Z"}, "cannot finish"),
        ({"totalEnergyConstraint": {"lower": 6, "upper": 7}}, "shortfall of 0.5 kWh"),
        ({"flexOfferProfileConstraints": [part(2, 1)]}, "minimum first"),
        ({"flexOfferProfileConstraints": [part(True, "1,5")]}, "Give a number"),
        ({"flexOfferProfileConstraints": [3]}, "Give an object"),
        ({"subTotalEnergyConstraint": {"lower": 0, "upper": 1}}, "cannot keep"),
        ({"numSecondsPerInterval": 0}, "from 1 up"),
        ({"flexOfferProfileConstraints": [part(0, "nan")]}, "'nan' as upper. Give a number"),
        ({"flexOfferProfileConstraints": [part(0, None)]}, "has no upper"),
        ({"flexOfferProfileConstraints": [part(0, 1, minDuration=True)]}, "True as minDuration"),
        ({"flexOfferProfileConstraints": [part(0, 1), {}]}, "no energyConstraintList"),
        ({"flexOfferProfileConstraints": None}, "no flexOfferProfileConstraints"),
        ({"startAfterTime": 1736877600}, "startAfterTime. Give a time such as"),
        ({"startAfterTime": "1970-01-01T00:00Z"}, "from 1990 to 2099"),
        ({"state": "canceled", "State": "offered"}, "twice"),
        ({"endAfterInterval": 0.5}, "0.5 as endAfterInterval. Give a whole number"),
        ({"endAfterInterval": 10**9}, "endAfterInterval past 2099"),
        ({"unit": "VAh"}, "Give active energy"),
        ({"StartAfterTime": "2025-01-14T19:00:00Z"}, "twice"),
    ],
)
def test_an_impossible_offer_is_refused_by_its_id(changes, reason):
    with pytest.raises(InvalidOfferError, match=f"Offer 'bad' .*{reason}"):
        read(offer(), offer(id="bad", **changes), timezone="Europe/London")


def test_a_second_list_of_offers_is_not_dropped_quietly():
    content = json.dumps({"flexOffer": [offer()], "flexOffers": [offer(id="b")]})
    with pytest.raises(InvalidOfferError, match="flexOffers twice"):
        read_flexoffers(content.encode())


@pytest.mark.parametrize("content", [b"", b'{"flexOffer": [', b"\xff\xff\xff", b'{"x": 1}', b"3"])
def test_other_files_are_refused(content):
    with pytest.raises(InvalidOfferError):
        read_flexoffers(content)
