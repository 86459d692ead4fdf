"""OpenADR's rules for an event, on its rows alone."""

import pytest

from pipelines.forecast.what_if import RefusedError
from serving.dispatch.openadr import SETPOINT, OpenAdrEvent
from storage.settings import Settings

START = "2025-02-08T09:00:00Z"


def interval(*signals, kind="SIMPLE", prices=(), **period):
    payloads = [{"type": kind, "values": list(signals)}]
    payloads += [{"type": "PRICE", "values": list(prices)}] if prices else []
    return {"id": 0, "payloads": payloads} | ({"intervalPeriod": period} if period else {})


def read(*intervals, settings=None, **more):
    body = {"id": "e", "intervalPeriod": {"start": START, "duration": "PT1H"}}
    event = OpenAdrEvent.model_validate(body | {"intervals": list(intervals)} | more)
    return event.rows(Settings.model_validate(settings or {}))


def spans(sent):
    return [f"{row['start']:%H:%M}-{row['end']:%H:%M}" for row in sent.events]


def column(sent, name):
    return [row[name] for row in sent.events]


@pytest.mark.parametrize(
    ("intervals", "duration", "expected"),
    [
        ([interval(1), interval(3)], None, ["09:00-11:00"]),
        (
            [interval(0), interval(2), interval(0), interval(1)],
            None,
            ["10:00-11:00", "12:00-13:00"],
        ),
        ([interval(0)], None, []),
        ([interval(0, 1, 1, duration="PT3H")], None, ["10:00-12:00"]),
        ([interval(1), interval(1)], "PT1H30M", ["09:00-10:30"]),
        ([interval(1), interval(0)], "PT2H30M", ["09:00-10:00", "11:00-11:30"]),
        ([interval(1, duration="P9999Y")], "PT2H", ["09:00-11:00"]),
        (
            [interval(1), interval(1, start="2025-02-08T12:00Z")],
            None,
            ["09:00-10:00", "12:00-13:00"],
        ),
        ([interval(1, start="0001-01-01")] * 2, None, ["09:00-11:00"]),
    ],
)
def test_load_is_shed_when_the_level_is_above_zero(intervals, duration, expected):
    sent = read(*intervals, duration=duration)
    assert spans(sent) == expected
    assert column(sent, "direction") == ["turn_down"] * len(expected)


def test_packed_setpoints_share_their_interval_and_a_change_of_sign_is_another_event():
    sent = read(interval(-1, -2, 3, 3, kind=SETPOINT, duration="PT2H"))
    assert column(sent, "event_id") == ["e", "e-part2"]
    assert column(sent, "direction") == ["turn_down", "turn_up"]
    assert column(sent, "required_kw") == [None, 3]
    assert sent.requirements["kw"].tolist() == [1, 2]


def test_each_packed_price_has_an_event():
    sent = read(interval(1, 0, prices=(0.17, 0.03, 0.11), duration="PT3H"))
    assert spans(sent) == ["09:00-10:00", "10:00-10:30"]
    assert column(sent, "price_per_kwh") == [0.17, 0.03]


@pytest.mark.parametrize(
    "terms",
    [
        {
            "intervalPeriod": {"start": "0001-01-01T00:00:00Z", "duration": "PT0S"},
            "intervals": None,
        },
        {"intervalPeriod": {"start": START, "duration": "PT0S"}},
        {"duration": "PT0S"},
    ],
)
def test_an_event_of_no_length_is_a_cancellation(terms):
    sent = read(interval(1), **terms)
    assert (sent.events, sent.replaces, sent.is_cancellation) == ([], "e", True)


def test_a_price_must_be_in_our_currency():
    priced = interval(1, prices=[500])
    euros = [{"payloadType": "PRICE", "units": "MWH", "currency": "EUR"}]
    with pytest.raises(RefusedError, match=r"api\.currency"):
        read(priced, payloadDescriptors=euros)
    sent = read(priced, payloadDescriptors=euros, settings={"api": {"currency": "EUR"}})
    assert column(sent, "price_per_kwh") == [0.5]


@pytest.mark.parametrize(
    ("targets", "places"),
    [
        (["us"], [None]),
        (["us", "_A", "_B"], ["_A", "_B"]),
        (
            [{"type": "VEN_NAME", "values": ["us", "_B"]}, {"type": "GROUP", "values": ["_A"]}],
            ["_A"],
        ),
        ([{"type": "PROGRAM_NAME", "values": ["_A"]}], [None]),
    ],
)
def test_only_targets_that_are_places_narrow_an_event(targets, places):
    sent = read(interval(1), targets=targets, settings={"api": {"ven_names": ["us"]}})
    assert column(sent, "location") == places


@pytest.mark.parametrize(
    ("terms", "reason"),
    [
        ({"targets": [{"type": "VEN_NAME", "values": ["_A"]}]}, "another VEN"),
        ({"targets": [{"type": "RESOURCE_NAME", "values": ["_A"]}]}, "single resources"),
        ({"duration": "P9999Y"}, "too long"),
        ({"intervalPeriod": {"start": START, "duration": "P9999Y"}}, "too long"),
        ({"intervalPeriod": {"start": "0001-01-01", "duration": "P9999Y"}}, "needs a start"),
        ({"intervals": [interval(1, duration="PT1S")], "duration": "P7D"}, "too many"),
        ({"intervals": [interval(1), interval(1, start=START)]}, "overlap"),
        ({"intervals": [interval(4)]}, "SIMPLE"),
        ({"intervals": [interval(0.2, kind="PRICE")]}, "which way"),
        ({"intervals": [interval(-1, -2, -3, -4, kind=SETPOINT)]}, "whole half hours"),
    ],
)
def test_what_cannot_be_settled_as_meant_is_refused(terms, reason):
    with pytest.raises(RefusedError, match=reason):
        read(interval(1), **terms)
