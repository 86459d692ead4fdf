"""OpenADR updates of an event from 09:00, whose setpoints last an hour each."""

import pandas as pd
import pytest

from serving.dispatch.openadr import SETPOINT
from serving.dispatch.updates import as_update
from tests.serving.dispatch.test_openadr import interval, read


def at(time):
    return pd.Timestamp(f"2025-02-08T{time}Z")


def message(start, *kw):
    period = {"start": at(start).isoformat(), "duration": "PT1H"}
    return read(*(interval(each, kind=SETPOINT) for each in kw), intervalPeriod=period)


def updated(known, sent, now):
    sent, ended = as_update(sent, known, at(now), 30)
    rows = [*known.to_dict("records"), *sent.events, *ended.to_dict("records")]
    rows = pd.DataFrame(rows).drop_duplicates("event_id", keep="last").sort_values("event_id")
    return rows[rows["status"] != "cancelled"].astype({"location": "str"}), sent.requirements


def spans(rows):
    return [f"{row.event_id} {row.start:%R}-{row.end:%R}" for row in rows.itertuples()]


@pytest.fixture
def known():
    return pd.DataFrame(message("09:00", -4, -4, 0, -2).events).astype({"location": "str"})


@pytest.mark.parametrize(
    ("now", "update", "expected"),
    [
        ("11:10", ("11:00", 0, -2), ["e 09:00-11:00", "e-part2 12:00-13:00"]),
        ("10:10", ("10:00", -4, 0, -2), ["e 09:00-11:00", "e-part2 12:00-13:00"]),
        ("10:10", ("10:00", 0), ["e 09:00-10:00"]),
        ("09:10", ("12:00", -2), ["e 09:00-09:30", "e-part2 12:00-13:00"]),
        ("10:10", ("10:00", 3), ["e 09:00-10:00", "e-part2 10:00-11:00"]),
        ("14:00", ("14:00", -1), ["e 09:00-11:00", "e-part2 12:00-13:00", "e-part3 14:00-15:00"]),
        ("14:00", ("09:00", 0, 0, 0, -2), ["e-part2 12:00-13:00"]),
        ("08:00", ("12:00", -2), ["e-part2 12:00-13:00"]),
        ("08:00", ("15:00", -2), ["e 15:00-16:00"]),
    ],
)
def test_time_that_is_over_stays_and_parts_keep_their_ids(known, now, update, expected):
    for _ in range(2):
        known, _ = updated(known, message(*update), now)
        assert spans(known) == expected


def test_a_new_setpoint_leaves_the_volume_of_the_time_that_is_over(known):
    rows, steps = updated(known, message("10:00", -6), "10:10")
    assert (spans(rows), rows["required_kw"].tolist()) == (["e 09:00-11:00"], [4])
    assert steps.values.tolist() == [["e", at("10:00"), 6], ["e", at("10:30"), 6]]
