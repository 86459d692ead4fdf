"""Every list is searched, sorted and paged alike."""

import pandas as pd

from serving.pages import _matching


def test_a_list_is_searched_and_sorted_before_it_is_paged(client):
    api = client("all")
    rows = api.get("/v1/demand").json()["data"]
    wanted = [row for row in rows if (row["location"], row["asset_class"]) == ("_A", "household")]
    wanted.sort(key=lambda row: -row["kwh"])
    asked = {"search": "HOUSE _a", "sort": "-kwh", "offset": 5, "limit": 30}
    first = api.get("/v1/demand", params=asked).json()
    assert first["total"] == len(wanted) == 48
    assert first["data"] + api.get(first["next"]).json()["data"] == wanted[5:]
    assert api.get("/v1/demand").json()["data"] == rows
    assert api.get("/v1/demand?search=.*").json()["total"] == 0


def test_a_time_is_found_as_a_table_shows_it():
    rows = pd.DataFrame({"start": pd.to_datetime(["2025-06-30T23:30Z", "2025-06-01T12:00Z", None])})
    for search in ("1 Jul 2025, 00:30", "2025-07"):
        assert _matching(rows, search, "Europe/London").index.tolist() == [0]


def test_a_search_finds_nothing_that_is_withheld(client):
    totals = [client(scope).get("/v1/assets?search=_Z").json() for scope in ("all", "aggregates")]
    assert [answer["total"] for answer in totals] == [1, 0]


def test_an_unknown_parameter_or_column_is_refused(client):
    api = client("all")
    for query, field, allowed in [("locaton=_A", "locaton", "location"), ("sort=x", "sort", "kwh")]:
        answer = api.get(f"/v1/demand?{query}")
        assert (answer.status_code, answer.json()["error"]["field"]) == (422, field)
        assert allowed in answer.json()["error"]["allowed"]
