import pandas as pd
import pytest

from flexcast.upkeep.erase import erase
from storage.workspace import Workspace
from tests.serving.curious import api_of

pytestmark = pytest.mark.slow


@pytest.fixture
def api(later):
    return api_of(later.home, "books", "homes", "payments")


def read(api, path, **params):
    return api.get(f"/v1/{path}", params=params).raise_for_status().json()


def write(api, path, **body):
    return api.post(f"/v1/payments/{path}", json=body)


def test_routes_give_the_commands_figures_once_settled_and_warn_until_then(api, later, tmp_path):
    api.app.state.prepared.prepare()
    assert len(read(api, "payments/due")["unsettled"]) == 1
    write(api, "settle").raise_for_status()
    due = read(api, "payments/due")
    assert due["unsettled"] == []
    for path, params, arguments in (
        ("payments/due", {}, ["due"]),
        ("payments/held", {"reason": "meter"}, ["held", "--reason=meter"]),
        ("payments/runs", {}, ["show"]),
        ("payments/lines", {"run": 1, "by": "entry"}, ["show", "--run=1", "--by=entry"]),
    ):
        rows = pd.DataFrame(read(api, path, **params)["data"])
        assert len(rows)
        pd.testing.assert_frame_equal(rows, later.rows("payments", *arguments), check_dtype=False)
    assert due["totals"]["pence"] == sum(row["pence"] for row in due["data"])

    later("statement", "--unit=rises", "--out", tmp_path / "page.html")
    page = api.get("/v1/homes/statement", params={"unit_id": "rises", "format": "html"})
    assert page.text == (tmp_path / "page.html").read_text()
    erase(Workspace.open(later.home), ["rises"])
    assert api.get("/v1/homes/statement?unit_id=rises").status_code == 422


def test_a_write_is_refused_unless_it_is_what_was_shown(api, later):
    stale = read(api, "payments/due")
    refusal = write(api, "close", through=stale["through"], **stale["totals"])
    assert (refusal.status_code, refusal.json()["error"]["code"]) == (409, "changed")
    assert write(api, "mark-paid", through=stale["through"], pence=1).status_code == 409
    assert write(api, "decisions", decision="released", note="x", held=1).status_code == 409
    assert read(api, "actions")["data"][0]["via"] == "terminal"

    shown = read(api, "payments/due")["totals"]
    twice = [write(api, "close", through=stale["through"], **shown) for _ in range(2)]
    assert [each.status_code for each in twice] == [200, 409]
    runs = later.rows("payments", "show")
    assert runs["pence"].tolist()[1:] == [shown["pence"]]
    assert runs["closed_by"][1] == read(api, "key")["name"]

    before = read(api, "homes/statement", unit_id="plain")["goodwill_pence"]
    gift = {"unit_id": "plain", "amount": "2.50", "note": "Sorry", "goodwill_pence": before}
    assert [write(api, "goodwill", **gift).status_code for _ in range(2)] == [200, 409]
    assert read(api, "homes/statement", unit_id="plain")["goodwill_pence"] == before + 250


def test_only_a_key_with_every_scope_reads_or_writes_the_books(later):
    for scopes, reads in (("homes payments dispatch", 200), ("books payments", 403)):
        api = api_of(later.home, *scopes.split())
        routes = api.get("/openapi.json").json()["paths"]
        paths = [path for path in routes if "/payments/" in path and "post" in routes[path]]
        assert [api.post(path, json={}).status_code for path in paths] == [403] * 5
        assert api.get("/v1/payments/runs").status_code == reads
        assert api.get("/v1/homes/statement?unit_id=plain").status_code == reads
