"""Homes use 1 kWh a half hour, and half that from 17:00 to 19:00 on the days of events."""

import json
import shutil

import pandas as pd
import pytest

from flexcast.upkeep.doctor import examine
from pipelines.settle.payments.decisions import decide
from pipelines.settle.payments.payment_runs import close
from pipelines.settle.results import SettlementReader
from pipelines.settle.versions import settle_events
from storage.marts import Marts, commit_version
from storage.settlements import SettlementStore
from storage.workspace import Workspace
from tests.pipelines.settle.payments.homes import Provider
from tests.serving.curious import api_of
from tests.support import load_workspace, readings, write_portfolio

pytestmark = pytest.mark.slow

SETTINGS = """units_per_shard = 2
[settlement]
method = "bl01"
reference_kw.all = {household = 2, ev = 0}
"""
UNITS = "unit_id,parent_unit_id,asset_class\nann,,\nbob,,\ncat,,\nev,ann,ev\n"
DNO, END = "dno-scheduled-utilisation", pd.Timestamp("2024-03-01").date()
# Each has its day of February, hours, price, kW, product and homes.
FIRST = {
    "stale": (2, "17:00", "18:30", 1, None, None, "bob"),
    "doubted": (2, "17:00", "18:30", 1, 1, "dfs", "cat"),
    "outbid": (3, "17:00", "17:30", 1, 2, "dfs", "ann bob"),
    "dearer": (3, "17:00", "17:30", 2, 2.5, DNO, "bob"),
    "first": (4, "17:00", "18:30", 2, 2.5, DNO, "ann"),
    "second": (4, "17:00", "17:30", 1, 1, "dfs", "ann"),
    "national": (5, "17:00", "18:30", 1, 2, "dfs", "ann bob"),
    "plain": (6, "17:00", "18:00", 1, None, None, "ann bob"),
    "home": (7, "17:00", "18:00", 1, 1, "dfs", "ann"),
    "car": (7, "17:30", "18:30", 2, 1, DNO, "ev"),
    "stays": (8, "17:00", "18:00", 1, None, None, "bob"),
    "goes": (8, "17:10", "18:00", 2, None, None, "bob"),
    "before": (9, "17:00", "18:00", 1, 1, "dfs", "bob"),
    "network": (9, "17:00", "18:00", 2, 1, DNO, "bob"),
}
LATER = {
    "rival": (2, "17:30", "18:30", 2, None, None, "bob"),
    "sound": (2, "17:30", "18:30", 2, 1, DNO, "cat"),
    "local": (5, "17:30", "19:00", 2, 1.5, DNO, "bob cat"),
    "other": (6, "17:30", "18:30", 2, None, None, "bob cat"),
}


def tables(events, cancelled=()):
    columns = ["day", "start", "end", "price_per_kwh", "required_kw", "product", "unit_id"]
    rows = pd.DataFrame(events.values(), pd.Index(events, name="event_id"), columns).reset_index()
    for edge in ("start", "end"):
        rows[edge] = "2024-02-0" + rows["day"].astype(str) + "T" + rows[edge] + "Z"
    rows["status"] = ["cancelled" if each in cancelled else "dispatched" for each in events]
    homes = rows[["event_id"]].assign(unit_id=rows.pop("unit_id").str.split()).explode("unit_id")
    terms = {"direction": "turn_down", "revenue_per_kwh": 10, "enrolment": "opt_in"}
    return {"events": rows.drop(columns="day").assign(**terms), "participation": homes}


@pytest.fixture(scope="module")
def revised(built_once):
    """`FIRST` was paid. Then `LATER` came and two events were cancelled, and all was settled."""

    def build(folder):
        ids, home = ("ann", "bob", "cat", "ev"), folder / "home"
        rows = pd.concat(readings(unit, "2024-01-15", [1.0] * 48 * 28) for unit in ids)
        hour, day = rows["ts"].dt.hour, rows["ts"].dt.day_of_year
        is_asked = day.between(34, 40) & ((day != 38) | (rows["unit_id"] != "bob"))
        is_asked |= (day == 33) & rows["unit_id"].isin(["bob", "cat"])
        rows.loc[(hour == 3) | (hour.isin([17, 18]) & is_asked), "kwh"] = 0.5
        # This holds ann in `first`, and begins after `second` has ended.
        is_dead = (rows["unit_id"] == "ann") & (day == 35) & (hour >= 18)
        rows.loc[is_dead | ((rows["unit_id"] == "ann") & (day == 36) & (hour < 2)), "kwh"] = 0
        first = write_portfolio(folder / "first", units=UNITS, readings=rows, **tables(FIRST))
        home.mkdir()
        (home / "flexcast.toml").write_text(SETTINGS)
        close(load_workspace(home, first), END)
        gone = {name: FIRST[name] for name in ("goes", "network")}
        dead = pd.concat(readings(unit, "2024-02-02 10:00", [0.0] * 15) for unit in ("bob", "cat"))
        later = write_portfolio(folder / "later", readings=dead, **tables(LATER | gone, gone))
        settle_events(load_workspace(home, later))

    return Provider(built_once("overlaps", build) / "home")


@pytest.fixture
def workspace(revised, tmp_path):
    return Workspace.open(shutil.copytree(revised.home, tmp_path / "home"))


def payments(workspace, *event_ids):
    """Return each unit's payment, or else its status, by event."""
    store, reader = SettlementStore(workspace), SettlementReader(workspace)
    units = (reader.units(store.latest(each)).set_index("unit_id") for each in event_ids)
    return [u["payment"].where(u["status"] == "settled", u["status"]).to_dict() for u in units]


def test_stacked_events_pay_a_home_once_at_the_better_price(workspace):
    found = payments(workspace, "national", "local")
    assert found == [{"ann": 1.5, "bob": 0.5}, {"bob": 3, "cat": 3}]


def test_the_network_is_served_up_to_its_volume_and_the_national_service_has_the_rest(workspace):
    national, local = (SettlementStore(workspace).latest(each) for each in ("national", "local"))
    # The network wants 0.75 kWh a half hour. Cat gives 0.5, and the shared homes the rest.
    given = SettlementReader(workspace).steps(local).groupby("step")["net_kwh"].sum()
    assert given.tolist() == [0.75, 0.75, 1.5]
    assert [row["delivered_kwh"] for row in national.bill] == [1, 0.75, 0.75]
    assert (local.total["revenue"], national.total["revenue"]) == (22.5, 25)


def test_a_network_is_billed_on_its_files_which_have_homes_that_did_not_take_part(
    revised, tmp_path
):
    out, day = tmp_path / "readings.csv", ["--from", "2024-02-05", "--to", "2024-02-05"]
    assert revised("operator", "readings", "--product", DNO, *day, "--out", out).code == 0
    sent = pd.read_csv(out, index_col="timestamp")["energy_kwh"]
    bill = pd.DataFrame(SettlementStore(Workspace.open(revised.home)).latest("local").bill)
    assert bill["metered_kwh"].tolist() == [*-sent["2024-02-05T18:00:00Z":"2024-02-05T19:00:00Z"]]
    assert bill["delivered_kwh"].tolist() == [1.5] * 3  # with ann's


def test_what_a_network_takes_from_a_home_that_is_only_in_the_other_event_comes_off_that(workspace):
    dearer, outbid = (SettlementStore(workspace).latest(each) for each in ("dearer", "outbid"))
    # Of the 1.5 kWh that the homes deliver, it wants 1.25, which takes some of ann's.
    assert dearer.total["revenue"] == 12.5
    assert outbid.bill[0]["delivered_kwh"] == 0.25


def test_only_the_homes_in_conflict_are_held(workspace):
    assert payments(workspace, "plain", "other", "home", "car") == [
        *({"ann": 1, "bob": "held"}, {"bob": "held", "cat": 2}),
        *({"ann": "held"}, {"ev": "held"}),
    ]


def test_cancelling_one_event_leaves_all_to_the_other(workspace):
    assert payments(workspace, "stays", "before") == [{"bob": 1}, {"bob": 1}]
    assert SettlementStore(workspace).latest("before").total["revenue"] == 10


def test_a_late_or_cancelled_event_corrects_the_books_and_settling_again_changes_nothing(workspace):
    assert not settle_events(workspace, recompute=True).changed
    close(workspace, END)
    entries = SettlementReader(workspace).books.rows("entries", [2])
    # Held for its meter, cat keeps no more than its unshared half hour measures.
    assert payments(workspace, "doubted", "sound") == [{"cat": "held"}, {"cat": 2}]
    assert entries["pence"][entries["event_id"] == "doubted"].tolist() == [-50]
    entries = entries.query("unit_id == 'bob'")
    pence = entries.set_index("event_id")["pence"].to_dict()
    assert pence == {"national": -100, "local": 300, "stays": 100, "before": 100, "network": -200}
    assert "another event at the same time" in entries.set_index("event_id")["cause"]["national"]


def test_refusing_one_pays_the_other_in_full_and_a_release_pays_each_kwh_once(workspace):
    decide(workspace, "refused", "Not asked", ["other", "home"], [], None)
    found = payments(workspace, "plain", "other", "home", "car")
    assert [*found[0].values(), *found[1].values()] == [1, 1, "refused", 2]
    assert found[2:] == [{"ann": "refused"}, {"ev": 2}]
    released = decide(workspace, "released", "It was", ["other", "home"], ["bob", "ann"], None)
    assert set(released["event_id"]) == {"plain", "other", "home", "car"}
    assert payments(workspace, "plain", "other", "home", "car") == [
        *({"ann": 1, "bob": 0.5}, {"bob": 2, "cat": 2}),
        *({"ann": 1}, {"ev": 1}),
    ]
    assert SettlementStore(workspace).latest("plain").total["revenue"] == 15


def test_a_release_takes_back_shared_time_from_a_payment_that_is_still_held(workspace):
    close(workspace, END)
    released = decide(workspace, "released", "It was", ["rival"], [], None)
    assert released["event_id"].tolist() == ["rival"]
    close(workspace, END)
    entries = SettlementReader(workspace).books.rows("entries", [1, 2, 3])
    pence = entries.groupby("event_id")["pence"].agg(list)
    assert pence[["stale", "rival"]].tolist() == [[150, -50], [200]]
    assert payments(workspace, "stale") == [{"bob": "held"}]


def test_a_held_home_that_is_in_a_networks_files_is_not_claimed_again(workspace):
    assert payments(workspace, "first") == [{"ann": "held"}]
    assert SettlementStore(workspace).latest("second").bill[0]["delivered_kwh"] == 0.25


def test_a_release_in_the_first_served_event_revises_a_closed_second(workspace):
    (workspace.home / "products").mkdir()
    (workspace.home / "products" / f"{DNO}.toml").write_text("counts_every_home = false")
    settle_events(workspace, event_id="second")
    settings = SETTINGS.replace("[settlement]", "[settlement]\nopen_days = 2")
    (workspace.home / "flexcast.toml").write_text(settings)
    workspace = Workspace.open(workspace.home)
    store = SettlementStore(workspace)
    assert store.latest("second").bill[0]["delivered_kwh"] == 0.5
    decide(workspace, "released", "It was sound", ["first"], [], None)
    assert store.latest("second").bill[0]["delivered_kwh"] == 0
    assert not settle_events(workspace).changed


def test_the_second_operators_revenue_is_unknown_while_the_firsts_baseline_is(workspace):
    (workspace.home / "flexcast.toml").write_text(SETTINGS.replace("household = 2, ", ""))
    [national] = settle_events(Workspace.open(workspace.home), event_id="national").versions
    assert (national.total["revenue"], national.total["payment"]) == (None, 2)


def test_closed_events_that_an_earlier_release_settled_stay_closed(workspace):
    settings = SETTINGS.replace("[settlement]", "[settlement]\nopen_days = 1")
    (workspace.home / "flexcast.toml").write_text("min_group_size = 1\n" + settings)
    settle_events(workspace := Workspace.open(workspace.home))
    for path in workspace.lake.glob("settlements/*/*/0*.json"):
        version = json.loads(path.read_bytes())
        for row in version["totals"]:
            del row["shared_homes"]
        if version["event_id"] == "first":  # its files had more homes than its steps
            version["bill"][0]["revenue"] = 99
        path.write_text(json.dumps({key: version[key] for key in version.keys() - {"splits"}}))
    store = SettlementStore(workspace)
    assert store.latest("national").rivals == "584e0cbb0db758c3"  # as that release stored it
    assert not settle_events(workspace).changed
    rows = api_of(workspace.home, "aggregates", "metered").get("/v1/settlements").json()["data"]
    assert {row["baseline_kwh"] for row in rows if row["event_id"] == "national"} == {None}
    decide(workspace, "released", "It was sound", ["first"], [], None)
    assert store.latest("first").bill[0]["revenue"] == 99


def test_a_home_that_another_event_pays_hides_no_other(workspace):
    (workspace.home / "flexcast.toml").write_text("min_group_size = 2\n" + SETTINGS)
    rows = api_of(workspace.home, "aggregates", "payments").get("/v1/settlements").json()["data"]
    shown = {row["event_id"] for row in rows}
    # Both have ann and bob, but in one of them bob is paid for none of the time.
    assert ("national" in shown, "outbid" in shown) == (True, False)


def test_a_shared_homes_delivery_cannot_be_had_from_the_totals(workspace):
    (workspace.home / "flexcast.toml").write_text("min_group_size = 2\n" + SETTINGS)
    rows = api_of(workspace.home, "aggregates", "metered").get("/v1/settlements").json()["data"]
    found = {row["event_id"]: [row["baseline_kwh"], row["net_kwh"]] for row in rows}
    assert (found["national"], found["local"]) == ([None, 2], [6, 3])


def test_the_api_calls_no_event_settled_whose_revenue_is_unknown(workspace):
    (workspace.home / "flexcast.toml").write_text("min_group_size = 1\n" + SETTINGS)
    rows = api_of(workspace.home, "all").get("/v1/settlements").json()["data"]
    unknown = [row for row in rows if row["product"] == "dfs" and row["revenue"] is None]
    assert {row["status"] for row in unknown} == {"incomplete"}


def test_the_doctor_and_the_statement_explain(revised):
    found = revised.rows("doctor").set_index("check")["found"]
    assert found["overlaps"].endswith(": stale with rival, plain with other, home with car.")
    text = revised("statement", "--unit", "bob").out
    assert "1.000 kWh counts in that event and not here" in text
    assert "because you were in two events at once" in text


def test_the_doctor_examines_marts_that_an_earlier_release_built(workspace):
    marts = Marts.open(workspace)
    for path in marts.paths("events"):
        pd.read_parquet(path).drop(columns="product").to_parquet(path)
    commit_version(workspace, marts.version.model_copy(update={"recipe": "earlier"}))
    states = examine(workspace).set_index("check")["state"]
    assert states[["overlaps", "books"]].tolist() == ["warning", "ok"]
