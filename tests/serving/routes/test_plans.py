import io
from datetime import date

import pandas as pd
import pytest

from pipelines.settle.payments.due import AmountsDue
from pipelines.settle.revenue.report import RevenueReport
from storage.raw import RawLake
from storage.serving.actions import record_action
from storage.workspace import Workspace
from tests.serving.conftest import allow_small_bids
from tests.serving.dispatch.test_dispatch import openadr
from tests.support import command

pytestmark = pytest.mark.slow

# Four days after a publication, and with readings, so that it can be both bid and settled.
QUESTION = {"date": "2025-02-08", "window": "17:00-19:00", "location": "_A", "product": "dfs"}
QUESTION |= {"revenue_per_kwh": 2.5, "required_kw": 3, "confidence": 0.7, "best": True}


@pytest.fixture
def api(home, client):
    allow_small_bids(home)
    return client("all")


def preview(api, question=QUESTION):
    return api.post("/v1/plans/preview", json=question).json()["plan"]


def save(api, question=QUESTION, **more):
    body = {"question": question, "seen": preview(api, question)["seen"]}
    return api.post("/v1/plans", json=body | more)


def one(api, event_id):
    return api.get("/v1/events/one", params={"event_id": event_id}).json()


def test_the_planner_downloads_and_saves_the_file_that_the_command_line_writes(api, home):
    options = [
        f"--{name.replace('_', '-')}={QUESTION[name]}" for name in QUESTION if name != "best"
    ]
    printed = command("bid", *options, "--best", "--format", "csv", "--home", home).out
    assert api.post("/v1/plans/preview?format=csv", json=QUESTION).text == printed
    saved = {"event_id": save(api).json()["event_id"], "format": "csv"}
    assert api.get("/v1/plans/bid", params=saved).text == printed
    rows, summary = pd.read_csv(io.StringIO(printed)), preview(api)["summary"]
    assert summary["expected_margin"] == pytest.approx(rows["expected_margin"].sum(), abs=1e-5)
    assert summary["expected_payment"] == pytest.approx(rows["expected_payment"].sum(), abs=1e-5)
    uncapped = preview(api, QUESTION | {"required_kw": None})["summary"]
    assert summary["max_kw"] == 3 < uncapped["max_kw"]


def test_a_plan_says_why_it_is_for_nothing_or_falls_short(api):
    assert "cost more than" in preview(api, QUESTION | {"revenue_per_kwh": 0.001})["shortfall"]
    assert "product's rules" in preview(api, QUESTION | {"required_kw": 0.01})["shortfall"]
    assert "under the 900 required" in preview(api, QUESTION | {"required_kw": 900})["shortfall"]


def test_dispatched_events_are_settled_on_their_bids_and_counted_once(api, home):
    # The first two take the names of the day's standing scenarios, and so have forecasts.
    for name, hour in {"overnight_turn_up": "01", "evening_turn_down": "17", "rival": "17"}.items():
        terms = {"start": f"2025-02-04T{hour}:00Z", "duration_hours": 2, "enrolment": "opt_out"}
        terms |= {"direction": "turn_down", "price_per_kwh": 0.5}
        api.post("/v1/events", json=terms | {"event_id": name})
    api.post("/v1/events", json=openadr(-4, -6))
    plan, event_id = preview(api), save(api, dispatch=True).json()["event_id"]
    settled = command("settle", "--home", home, "--format", "json").rows
    assert set(settled.query("event_id == 'adr'")["gsp_group"]) == {"_A"}

    found = one(api, event_id)
    billed = RevenueReport(Workspace.open(home)).events().query("event_id == @event_id")
    assert found["bid_kwh"] == pytest.approx(plan["summary"]["bid_kwh"])
    assert found["bid_kwh"] == pytest.approx(billed["accepted_kwh"].sum())
    assert found["event"]["revenue"] == pytest.approx(billed["revenue"].sum()) != 0
    assert found["event"]["price_per_kwh"] == plan["summary"]["price_per_kwh"]

    listed = api.get("/v1/events/all").json()
    rows = pd.DataFrame(listed["data"]).set_index("event_id")
    owed = (
        AmountsDue(Workspace.open(home), date.max).entries.groupby("event_id")["pence"].sum() / 100
    )
    assert rows["payment"][owed.index].to_dict() == pytest.approx(owed.to_dict())
    assert rows.index.is_unique
    assert listed["totals"]["payment"] == pytest.approx(owed.sum())
    has_forecast = rows["forecast_kwh"].notna()
    assert has_forecast[["overnight_turn_up", "evening_turn_down"]].tolist() == [True, False]


def test_nothing_is_dispatched_unseen_twice_for_nothing_or_once_withdrawn(api, home):
    def refusal(reply):
        return reply.json()["error"]["message"]

    need = {"event_id": "need", "start": "2025-02-12T17:00Z", "duration_hours": 1}
    api.post("/v1/events", json=need | {"direction": "turn_down", "status": "called"})
    loads = len(RawLake(Workspace.open(home)).loads)
    assert "has changed" in refusal(save(api, seen="other", dispatch=True))
    assert "for nothing" in refusal(save(api, QUESTION | {"required_kw": 0.01}, dispatch=True))
    assert "operator's price" in refusal(save(api, QUESTION | {"revenue_per_kwh": None}))
    assert len(RawLake(Workspace.open(home)).loads) == loads

    [question] = api.get("/v1/plans/choices").json()["requirements"]
    save(api, question | {"confidence": 0.7})
    saved = {"event_id": "need", "seen": one(api, "need")["plan"]["seen"]}
    api.post("/v1/events/change", json={"event_id": "need", "status": "cancelled"})
    assert "is cancelled" in refusal(api.post("/v1/plans/dispatch", json=saved))
    assert api.post("/v1/plans/discard", json=saved).is_success
    assert one(api, "need")["plan"] is None

    saved = save(api, dispatch=True).json() | {"seen": preview(api)["seen"]}
    assert "already" in refusal(api.post("/v1/plans/dispatch", json=saved))
    assert "is kept" in refusal(api.post("/v1/plans/discard", json=saved))


def test_homes_that_were_dispatched_a_moment_ago_are_not_sold_again(api):
    later = QUESTION | {"window": "18:00-20:00"}
    apart = {"date": "2025-02-08", "window": "20:00-21:00", "price_per_kwh": 0.5}
    saved = save(api, apart).json()
    saved["seen"] = one(api, saved["event_id"])["plan"]["seen"]
    first = save(api, dispatch=True).json()["event_id"]
    for reply in (save(api, later, dispatch=True), api.post("/v1/plans/dispatch", json=saved)):
        assert f"dispatched in {first}" in reply.json()["error"]["message"]
    assert first not in (preview(api, later | {"location": "_B"})["obstacle"] or "")
    assert save(api, apart, dispatch=True).is_success

    need = {"event_id": "need", "start": "2025-02-08T18:00Z", "duration_hours": 1, "location": "_A"}
    api.post("/v1/events", json=need | {"direction": "turn_down", "status": "called"})
    asked = {"event_id": "need", "product": "dfs", "location": "_A"}
    assert "No home is free" in api.post("/v1/firm", json=asked).text
    api.post("/v1/events/change", json={"event_id": first, "status": "cancelled"})
    assert api.post("/v1/firm", json=asked).is_success


def test_a_saved_plan_waits_for_a_barred_product_on_another_day(api, home):
    rules = 'title = "Reserve"\nbaseline = "bl01"\ncurve = [[0, 0], [1, 1]]\n'
    (home / "products" / "reserve.toml").write_text(rules)
    saved = save(api).json() | {"seen": preview(api)["seen"]}
    other = {"start": "2025-02-20T09:00Z", "duration_hours": 1, "direction": "turn_down"}
    other |= {"location": "south"}
    for name, product in {"barred": "reserve", "allowed": "dfs"}.items():
        api.post("/v1/events", json=other | {"event_id": name, "product": product})
    assert "dispatched in barred, which" in api.post("/v1/plans/dispatch", json=saved).text
    api.post("/v1/events/change", json={"event_id": "barred", "status": "cancelled"})
    assert api.post("/v1/plans/dispatch", json=saved).is_success

    usual = api.get("/v1/plans/choices").json()["usual"]
    assert (usual["product"], usual["location"]) == ("dfs", "south")
    api.post("/v1/events", json=other | {"event_id": "taken", "start": f"{usual['date']}T17:00Z"})
    assert api.get("/v1/plans/choices").json()["usual"]["date"] > usual["date"]


def test_a_key_sees_only_the_plans_and_prices_that_its_scopes_allow(api, client, home):
    event_id = save(api).json()["event_id"]
    for scopes in (["aggregates"], ["aggregates", "metered", "payments"]):
        assert event_id not in client(*scopes).get("/v1/events/all").text
    api.post("/v1/plans/dispatch", json={"event_id": event_id, "seen": preview(api)["seen"]})
    found = one(client("aggregates", "metered"), event_id)
    assert found["event"]["status"] == "dispatched"
    assert not {"plan", "bid_kwh", "required_kw", "revenue_per_kwh"} & {*found, *found["event"]}
    record_action(Workspace.open(home), "gave goodwill", event_id)  # to a home of the same id
    actions = one(client("aggregates", "payments"), event_id)["actions"]
    assert [each["action"] for each in actions] == ["dispatched", "planned"]
    assert save(client("flexibility", "homes", "payments")).status_code == 403


def test_a_corrected_event_says_that_its_figures_are_on_the_earlier_terms(api):
    event_id = api.get("/v1/events/all?status=settled").json()["data"][0]["event_id"]
    assert "earlier terms" not in str(one(api, event_id)["notes"])
    api.post("/v1/events/change", json={"event_id": event_id, "price_per_kwh": 0.123})
    assert "earlier terms" in str(one(api, event_id)["notes"])
