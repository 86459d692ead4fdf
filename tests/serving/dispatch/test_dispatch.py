import pandas as pd
import pytest

from pipelines.ingest.loading import ingest
from storage.raw import RawLake
from storage.workspace import Workspace
from tests.support import write_portfolio

pytestmark = pytest.mark.slow

START = "2025-02-08T09:00:00Z"
HOUR = {"start": START, "duration": "PT1H"}
OURS = {"event_id": "e1", "start": START, "duration_hours": 1, "direction": "turn_down"}


def openadr(*kw, **more):
    payloads = [
        [
            {"type": "DISPATCH_SETPOINT_RELATIVE", "values": [each]},
            {"type": "PRICE", "values": [500]},
        ]
        for each in kw
    ]
    return {
        "programID": "p",
        "eventName": "adr",
        "targets": [{"type": "GROUP", "values": ["_A"]}],
        "payloadDescriptors": [{"payloadType": "PRICE", "units": "MWH", "currency": "GBP"}],
        "intervalPeriod": {"start": START, "duration": "PT30M"},
        "intervals": [{"id": n, "payloads": each} for n, each in enumerate(payloads)],
    } | more


def test_an_event_sent_twice_is_one_event(client, home):
    api = client("dispatch")
    assert [api.post("/v1/events", json=openadr(-4, -6)).status_code for _ in "ab"] == [201, 200]
    raw = RawLake(Workspace.open(home))
    (event,) = raw.latest("events").query("event_id == 'adr'").itertuples()
    assert (event.direction, event.price_per_kwh, event.location) == ("turn_down", 0.5, "_A")
    assert event.end == pd.Timestamp("2025-02-08T10:00Z")
    assert raw.latest("requirements")["kw"].tolist() == [4, 6]


def test_a_days_events_are_those_that_stand_now_in_the_place(client):
    api = client("dispatch", "aggregates")
    event = OURS | {"location": "_A"}

    def is_listed(place):
        listed = api.get("/v1/events", params={"date": START[:10], "location": place}).json()[
            "data"
        ]
        return "e1" in {row["event_id"] for row in listed}

    api.post("/v1/events", json=event)
    assert [is_listed(place) for place in ("portfolio", "_A", "_B")] == [True, True, False]
    api.post("/v1/events", json=event | {"status": "cancelled"})
    assert not is_listed("_A")


def test_each_change_to_an_event_is_recorded_under_the_key_that_sent_it(client):
    api = client("dispatch", "homes", "payments")
    for change in ({}, {}, {"required_kw": 5}, {"status": "cancelled"}):
        api.post("/v1/events", json=OURS | change)
    record = api.get("/v1/actions", params={"subject": "e1"}).json()["data"]
    assert [row["action"] for row in record] == ["cancelled", "corrected", "dispatched"]
    assert {(row["by"], row["via"]) for row in record} == {
        (api.get("/v1/key").json()["name"], "api")
    }
    assert "required_kw 5" in record[1]["detail"]


def test_an_event_that_overlaps_another_is_taken(client):
    api = client("dispatch")
    assert api.post("/v1/events", json=OURS).json() == {"event_ids": ["e1"], "is_new": True}
    assert api.post("/v1/events", json=openadr(5)).status_code == 201


def test_an_openadr_update_or_cancellation_withdraws_what_it_no_longer_says(client, home):
    api = client("dispatch")

    def sent(body):
        reply = api.post("/v1/events", json=body)
        events = RawLake(Workspace.open(home)).latest("events")
        ours = events[events["event_id"].str.startswith("adr") & (events["status"] != "cancelled")]
        return reply.status_code, sorted(ours["event_id"])

    assert sent(openadr(0)) == (200, [])
    assert sent(openadr(-4, -6, 0, -2)) == (201, ["adr", "adr-part2"])
    assert sent(openadr(-5, -6, 0, -2, duration="PT30M")) == (201, ["adr"])
    assert set(RawLake(Workspace.open(home)).latest("requirements")["kw"]) == {5}
    cancelled = openadr(-4, intervalPeriod={"start": "0001-01-01", "duration": "PT0S"})
    assert [sent(cancelled) for _ in "ab"] == [(201, []), (200, [])]
    notice = {"objectType": "EVENT", "operation": "UPDATE", "object": openadr(-4)}
    assert sent(notice) == (201, ["adr"])
    # A server that tidies away a past event must not take back what homes earned in it.
    assert sent(notice | {"operation": "DELETE"}) == (200, ["adr"])
    coming = openadr(-4, intervalPeriod={"start": "2099-01-01T09:00Z", "duration": "PT30M"})
    assert sent(coming) == (201, ["adr", "adr-part2"])
    assert sent(notice | {"operation": "DELETE"}) == (201, ["adr"])
    assert sent(openadr(-4, -4)) == (201, ["adr"])
    rest = openadr(-6, intervalPeriod={"start": "2025-02-08T09:30Z", "duration": "PT30M"})
    assert [sent(rest) for _ in "ab"] == [(201, ["adr"]), (200, ["adr"])]
    assert RawLake(Workspace.open(home)).latest("requirements")["kw"].tolist() == [4, 6]


@pytest.mark.parametrize("kw", [(-4, -4), (-4, -6), ()], ids=["steady", "varying", "simple"])
def test_an_event_sent_again_keeps_the_terms_that_were_loaded_beside_it(client, home, tmp_path, kw):
    payloads = [{"type": "DISPATCH_SETPOINT_RELATIVE", "values": kw}] if kw else []
    payloads += [{"type": "SIMPLE", "values": [1]}]
    body = openadr(intervals=[{"payloads": payloads}], intervalPeriod=HOUR)
    api, workspace = client("dispatch"), Workspace.open(home)
    assert api.post("/v1/events", json=body).status_code == 201
    event = RawLake(workspace).latest("events").query("event_id == 'adr'")
    event = event[["event_id", "start", "end", "direction", "required_kw"]]
    steps = pd.DataFrame({"ts": pd.date_range(START, periods=2, freq="30min"), "kw": [4, 6]})
    folder = write_portfolio(
        tmp_path / "terms",
        events=event.assign(price_per_kwh=0.1, required_kw=event["required_kw"] if kw else 5),
        requirements=steps.assign(event_id="adr", revenue_per_kwh=0.2),
    )
    ingest(workspace, [folder]).raise_refusals()
    assert api.post("/v1/events", json=body).json()["is_new"] is False


def test_an_update_that_drops_its_setpoint_drops_that_volume_but_keeps_the_price(client, home):
    api = client("dispatch")
    simple = openadr(intervals=[{"payloads": [{"type": "SIMPLE", "values": [1]}]}])
    assert [api.post("/v1/events", json=each).status_code for each in (openadr(-4), simple)] == [
        201,
        201,
    ]
    event = RawLake(Workspace.open(home)).latest("events").set_index("event_id").loc["adr"]
    assert pd.isna(event["required_kw"])
    assert event["price_per_kwh"] == 0.5


def test_an_events_enrolment_stays_until_another_is_sent(client, home):
    api, found = client("dispatch"), []
    for terms in ({"enrolment": "opt_in"}, {"price_per_kwh": 2}, {"enrolment": "opt_out"}):
        assert api.post("/v1/events", json=OURS | terms).status_code == 201
        events = RawLake(Workspace.open(home)).latest("events").set_index("event_id")
        found.append(events["enrolment"]["e1"])
    assert found == ["opt_in", "opt_in", "opt_out"]


@pytest.mark.parametrize(
    ("body", "field"),
    [
        (OURS | {"start": "2025-02-08T09:10:00Z"}, "start"),
        (OURS | {"start": "2025-02-08T09:00:00"}, "start"),
        (OURS | {"product": "dsf"}, "product"),
        (OURS | {"location": "Atlantis"}, "location"),
        (openadr(-4, duration="PT0S"), "id"),
        (openadr(-4, intervalPeriod={"start": START}), "intervalPeriod"),
    ],
)
def test_a_doubtful_event_is_refused_and_nothing_is_loaded(client, home, body, field):
    loads = len(RawLake(Workspace.open(home)).loads)
    assert client("dispatch").post("/v1/events", json=body).json()["error"]["field"] == field
    assert len(RawLake(Workspace.open(home)).loads) == loads
