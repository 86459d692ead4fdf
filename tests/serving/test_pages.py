"""Every list is searched, sorted and paged alike."""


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


def test_a_search_finds_nothing_that_is_withheld(client):
    totals = [client(scope).get("/v1/assets?search=_Z").json() for scope in ("all", "aggregates")]
    assert [answer["total"] for answer in totals] == [1, 0]


def test_an_unknown_parameter_or_column_is_refused(client):
    api = client("all")
    for query, field, allowed in [("locaton=_A", "locaton", "location"), ("sort=x", "sort", "kwh")]:
        answer = api.get(f"/v1/demand?{query}")
        assert (answer.status_code, answer.json()["error"]["field"]) == (422, field)
        assert allowed in answer.json()["error"]["allowed"]
