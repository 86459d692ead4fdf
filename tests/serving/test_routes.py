import io
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from tests.support import LAST_DAY, PUBLISHED_DAY, command

pytestmark = pytest.mark.slow

DAY = LAST_DAY + timedelta(2)
EVENT = {"start": f"{DAY}T17:00:00Z", "duration_hours": 2, "direction": "turn_down"}


def rows(response):
    assert response.status_code == 200, response.text
    return pd.DataFrame(response.json()["data"])


def test_every_level_adds_up_to_the_published_demand(client, home):
    api = client("all")
    shown = command("show", "demand", "--home", home, "--format", "json").rows
    for by in ("gsp_group", "gsp", "zone", "portfolio"):
        totals = rows(api.get("/v1/demand", params={"by": by})).groupby("ts")["kwh"].sum()
        np.testing.assert_allclose(totals, shown.groupby("ts")["kwh"].sum(), atol=1e-4)
    one = api.get("/v1/demand", params={"location": "_B0", "date": str(DAY)})
    assert set(rows(one)["gsp_group"]) == {"_B"}
    assert one.json()["run"]["run_id"] == shown["run_id"][0]
    assert one.json()["run"]["stale_reason"] == "past"


def test_asset_classes_add_up_to_the_published_demand_and_flexibility(client, home):
    def shown(name, column, *by):
        table = command("show", name, "--home", home, "--format", "json").rows
        table = table[table["quantile"] == 0.5] if "quantile" in table else table
        return table.groupby(["gsp_group", "ts", *by])[column].sum()

    for name, *columns in [("demand", "kwh"), ("flexibility", "flexibility_kwh", "scenario")]:
        split, whole = shown(f"{name}-by-class", *columns), shown(name, *columns)
        pd.testing.assert_series_equal(split, whole, atol=1e-4)
        assert client().get(f"/v1/{name}/classes").status_code == 403
    answer = client("aggregates", "metered").get("/v1/demand/classes")
    assert {"_Z", "_A/heat_pump"} <= set(answer.json()["withheld"])
    assert rows(answer)["homes"].min() >= 5
    assert "heat_pump" in set(rows(client("all").get("/v1/flexibility/classes"))["asset_class"])
    whole = rows(client("all").get("/v1/demand/classes?location=portfolio"))
    assert whole["kwh"].sum() == pytest.approx(shown("demand", "kwh").sum())
    assert rows(client("all").get("/v1/demand/classes?by=portfolio")).equals(whole)
    assert client("all").get("/v1/flexibility/classes?by=zone").status_code == 422
    zone = rows(client("all").get("/v1/demand?by=zone"))["location"][0]
    assert client("all").get("/v1/demand/classes", params={"location": zone}).status_code == 422


def test_no_sum_of_what_is_shown_gives_a_small_group_away(client, home):
    cells = ServingDatabase(Workspace.open(home)).read("places", DAY).dropna(subset="kwh")
    api, shown = client(), []
    for by in ("gsp_group", "gsp", "zone", "portfolio"):
        found = rows(api.get("/v1/demand", params={"by": by}))
        shown += [each["kwh"].to_numpy() for _, each in found.groupby(["location", "asset_class"])]
    assert "_Z" in api.get("/v1/demand").json()["withheld"]
    assert len(shown) >= 6

    def can_be_rebuilt(kwh):
        weights = np.linalg.lstsq(np.transpose(shown), kwh, rcond=1e-7)[0]
        return np.allclose(weights @ shown, kwh, atol=1e-4)

    assert can_be_rebuilt(np.sum(cells["kwh"].tolist(), axis=0))
    for kwh in cells.loc[cells["forecast_homes"] < 5, "kwh"]:
        assert not can_be_rebuilt(kwh)
    refused = api.post("/v1/flexibility", json=EVENT | {"location": "_Z"})
    assert (refused.status_code, refused.json()["error"]["field"]) == (422, "location")
    assert "_Z" not in set(rows(api.get("/v1/settlements"))["gsp_group"])


def test_a_what_if_equals_the_published_scenario_and_rises_with_price(client):
    api = client("all")
    terms = rows(api.get("/v1/scenarios")).set_index("scenario").loc["evening_turn_down"]
    event = EVENT | terms[["price_per_kwh", "notice_hours"]].to_dict()
    published = rows(api.get("/v1/flexibility?limit=50000")).query(
        "scenario == 'evening_turn_down'"
    )
    asked = rows(api.post("/v1/flexibility", json=event))
    np.testing.assert_allclose(
        asked[["kwh", "flexibility_kwh"]], published[["kwh", "flexibility_kwh"]], atol=1e-4
    )
    assert rows(api.post("/v1/flexibility?limit=999", json=event)).equals(asked[:999])

    span = rows(api.get("/v1/ranges")).query(
        "direction == 'turn_down' and input == 'price_per_kwh'"
    )
    for location in ("portfolio", "north", "_A1"):
        low, high = (
            rows(api.post("/v1/firm", json=EVENT | {"location": location, "price_per_kwh": price}))
            for price in span[["low", "high"]].iloc[0]
        )
        assert max(0, low["expected_kwh"].sum()) < high["expected_kwh"].sum()


@pytest.mark.parametrize(
    ("change", "field", "allowed"),
    [
        ({"price_per_kwh": 999}, "price_per_kwh", " to "),
        ({"duration_hours": 40}, "duration_hours", " to "),
        ({"direction": "sideways"}, "direction", "turn_up"),
        ({"quantiles": [0.997]}, "quantiles.0", "at most 0.95"),
        ({"location": "Atlantis"}, "location", "_A"),
    ],
)
def test_an_error_names_the_field_and_its_range(client, change, field, allowed):
    error = client().post("/v1/flexibility", json=EVENT | change).json()["error"]
    assert error["field"] == field
    assert allowed in error["allowed"]


def test_limits_and_bids_agree_on_what_cannot_be_promised(client, home):
    limits = rows(client().get("/v1/limits", params={"by": "portfolio"}))
    assert (limits["firm_kw"].between(0, limits["expected_kw"].clip(lower=0))).all()
    assert len(limits.query("direction == 'turn_down'")) == 48

    def bid(*options):
        return command(
            "bid", "--home", home, "--window", "17:00-19:00", "--format", "json", *options
        )

    # Means add up only in groups too large for any course of demand to be cut off at zero.
    options = ["--confidence=0.7", "--price=1.18", "--location=_A", "--location=_B"]
    apart, together = bid(*options).rows, bid(*options, "--together").rows
    assert together["expected_kwh"].sum() == pytest.approx(apart["expected_kwh"].sum(), rel=0.02)
    assert together["event_firm_kwh"][0] > together["firm_kwh"].sum()
    assert "cannot support" in bid("--confidence", 0.997).err


def test_the_api_and_the_command_line_show_the_same_version(client, home, monkeypatch):
    api = client("all")
    before = rows(api.get("/v1/settlements")).query("level == 'portfolio'").iloc[-1]
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__METHOD", "bl01")
    units = command("settle", "--event", before["event_id"], "--home", home, "--format=json").rows
    totals = rows(api.get("/v1/settlements?level=portfolio"))
    assert totals["event_id"].is_unique
    now = totals.iloc[-1]
    assert (now["method"], now["version"]) == ("bl01", before["version"] + 1)
    assert now["payment"] == pytest.approx(units["payment"].sum())
    served = rows(api.get("/v1/homes/settlements", params={"event_id": now["event_id"]}))
    columns = ["unit_id", "version", "payment"]
    assert served[columns].equals(units[columns])


def test_pages_join_up_and_never_span_two_runs(client, home):
    api = client()
    page, found = api.get("/v1/demand", params={"limit": 50}).json(), []
    second = page["next"]
    while True:
        found += page["data"]
        if not page["next"]:
            break
        page = api.get(page["next"]).json()
    assert found == api.get("/v1/demand").json()["data"]

    serving = ServingDatabase(Workspace.open(home))
    places = serving.read("places", DAY)
    serving.start_run("newer", "daily")
    serving.publish("newer", DAY, {"places": places}, demand_model="other/v9")
    assert api.get(second).status_code == 409
    assert api.get("/v1/demand").json()["run"]["demand_model"] == "other/v9"
    serving.start_run("broken", "daily")
    serving.end_run("broken", "failed", "no")
    assert api.get("/v1/demand").json()["run"]["stale_reason"] == "failed"
    assert api.get("/v1/demand", params={"date": "2001-01-01"}).status_code == 404
    assert api.get("/v1/demand", params={"date": str(PUBLISHED_DAY)}).status_code == 200


def test_single_devices_and_money_need_their_scopes(client):
    usual, every = client(), client("all")
    assert "unit_id" not in rows(usual.get("/v1/offers"))
    assert {"ev", "dishwasher", "heat_pump"} <= set(rows(every.get("/v1/offers"))["asset_class"])
    assert usual.get("/v1/offers", params={"of": "devices"}).status_code == 403
    assert "payment" not in rows(usual.get("/v1/settlements"))
    assert rows(every.get("/v1/settlements"))["payment"].sum() > 0
    slices, totals = (
        rows(every.get("/v1/schedules", params={"of": of})) for of in ("devices", "aggregates")
    )
    assert slices["kwh"].sum() == pytest.approx(totals["kwh"].sum(), abs=1e-3)


def test_a_homes_terms_add_up_to_its_published_baseline(client):
    answer = client("all").get("/v1/homes/baseline", params={"unit_id": "=1+1"})
    found = rows(answer)
    terms = found.loc[:, "usual_day_kwh":"as_published_kwh"]
    np.testing.assert_allclose(terms.sum(axis=1), found["baseline_kwh"], atol=1e-4)
    group = rows(client("all").get("/v1/demand", params={"location": "_Z"}))
    np.testing.assert_allclose(2 * found["baseline_kwh"], group["kwh"], atol=1e-4)
    assert "used" in {day["reason"] for day in answer.json()["days"]}


def test_a_formula_stays_text_in_a_download(client):
    csv = client("all").get("/v1/homes/scores", params={"format": "csv"})
    assert "'=1+1" in set(pd.read_csv(io.StringIO(csv.text))["unit_id"])


def test_only_the_pump_reported_live_so_only_it_is_refreshed(client):
    found = rows(client("all").get("/v1/intraday"))
    assert found["ts"].min() == f"{DAY}T12:00:00Z"
    homes = found[found["asset_class"] == "household"]
    assert (homes["kwh"] == homes["day_ahead_kwh"]).all()
    assert rows(client().get("/v1/intraday")).empty


def test_metrics_count_requests_and_runs(client):
    api = client("all")
    api.get("/v1/assets")
    text = api.get("/metrics").text
    assert (
        'flexcast_request_seconds_count{method="GET",route="/v1/assets",status="200"} 1.0' in text
    )
    assert 'flexcast_runs{job="daily",status="published"} 2.0' in text
    assert 'flexcast_step_seconds{step="train.fit"}' in text
