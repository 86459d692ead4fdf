"""Zones, deadlines, and how our own bids dispatch a called event."""

import pandas as pd
import pytest

from pipelines.ingest.loading import ingest
from pipelines.ingest.pull import pull
from tests.pipelines.ingest.pull.servers import Neso, Reply, day, held
from tests.pipelines.ingest.pull.services.test_neso import requirement
from tests.support import command, write_portfolio

pytestmark = pytest.mark.slow

DAY = day(2)
NAME = f"neso-{DAY}-7"
TERMS = {"Zonal Cap": "Z1:0,Z6:40,Z7:200", "DFS Submission Time_Local": "01/07/2026 11:00"}
CALLED = [row | TERMS for row in requirement(DAY, "17:00", 4, 7)]


def bid(step, status="Accepted", mw=0.5, price=200, who="ACME LIMITED", unit="ACME-Z6", zone=6):
    ours = {"Registered DFS Participant": who, "DFS Unit ID": unit, "Zone": zone, "Status": status}
    return CALLED[step] | ours | {"DFS Procured MW": mw, "Utilisation Price GBP per MWh": price}


@pytest.fixture
def neso():
    return Neso(CALLED)


@pytest.fixture
def server(serve, neso):
    return serve(neso)


@pytest.fixture
def workspace(configured, server, tmp_path):
    workspace = configured(f'[pull.neso]\nurl = "{server.url}"\nparticipant = "Acme Limited"')
    load(workspace, tmp_path / "units", units="unit_id,zone\na,Z6\nb,1\n")
    return workspace


def load(workspace, folder, **tables):
    ingest(workspace, [write_portfolio(folder, **tables)]).raise_refusals()


def pulled(workspace):
    assert not pull(workspace, "neso").failures
    events = held(workspace, "events")
    start, end = (
        events[edge].dt.tz_convert("Europe/London").dt.strftime("%H:%M")
        for edge in ("start", "end")
    )
    return (
        events["event_id"].str.removeprefix(NAME) + " " + start + "-" + end + " " + events["status"]
    ).tolist()


def test_only_our_open_zones_are_called_and_the_caps_and_deadline_are_kept(workspace, neso):
    assert pulled(workspace) == ["-Z6 17:00-19:00 called"]
    assert held(workspace, "events")["location"].tolist() == ["Z6"]
    ask = ["auctions", "--home", workspace.home, "--format", "json"]
    rows = command(*ask).rows.fillna({"zone": "all"}).set_index("zone")
    assert rows["cap_kw"].to_dict() == {"all": 200_000, "1": 0, "6": 40_000, "7": 200_000}
    assert set(rows["bid_deadline"]) == {"2026-07-01T10:00:00Z"}
    assert pull(workspace, "neso").loads == []
    neso.records = requirement(day(3), "17:00", 1, 8)
    assert pulled(workspace)[0] == "-Z6 17:00-19:00 cancelled"
    assert set(command(*ask, "--date", DAY).rows["cap_kw"]) == {0}
    neso.records = [row | {"Zonal Cap": "Z7:200"} for row in neso.records]
    assert {event.split()[-1] for event in pulled(workspace)} == {"cancelled"}


def test_accepted_bids_dispatch_their_half_hours_on_the_providers_terms(workspace, neso, tmp_path):
    neso.bids = [bid(0, "Rejected"), bid(1, who="OTHER", unit="O-Z6")]
    assert pulled(workspace) == ["-Z6 17:00-19:00 called"]
    terms = held(workspace, "events")[["event_id", "start", "end", "direction"]]
    load(workspace, tmp_path / "terms", events=terms.assign(price_per_kwh=0.1, enrolment="opt_in"))
    neso.bids = [bid(0, "Rejected"), bid(1, mw=0.3, price=150), bid(2, "Rejected"), bid(3), bid(3)]
    assert pulled(workspace) == ["-Z6 17:30-18:00 dispatched", "-Z6-part2 18:30-19:00 dispatched"]
    events = held(workspace, "events")
    assert events[["product", "price_per_kwh"]].values.tolist() == [["dfs", 0.1]] * 2
    assert events["enrolment"].fillna("").tolist() == ["opt_in", ""]
    accepted = held(workspace, "requirements")
    assert accepted[["kw", "revenue_per_kwh"]].values.tolist() == [[300, 0.15], [500, 0.2]]
    assert accepted["ts"].tolist() == events["start"].tolist()
    assert pull(workspace, "neso").loads == []

    neso.bids = [bid(step, "Rejected") for step in range(4)]  # NESO corrects its report
    assert pulled(workspace) == ["-Z6 17:00-19:00 called", "-Z6-part2 18:30-19:00 cancelled"]


def test_a_dispatched_event_outlasts_the_report_and_the_setting(
    workspace, neso, server, configured
):
    neso.bids = [bid(0), bid(2)]
    dispatched = pulled(workspace)
    neso.bids = []
    assert pulled(workspace) == dispatched
    server.faults = [Reply(404)]
    assert pull(workspace, "neso").failures
    assert pulled(configured(f'[pull.neso]\nurl = "{server.url}"')) == dispatched


def test_an_event_taken_up_by_hand_is_not_dispatched_twice(workspace, neso, tmp_path):
    start = pd.Timestamp(f"{DAY} 17:00", tz="Europe/London")
    row = {"event_id": NAME, "start": start, "end": start + pd.Timedelta("1h"), "direction": "down"}
    load(workspace, tmp_path / "own", events=pd.DataFrame([row]).assign(status="dispatched"))
    neso.bids = [bid(0)]
    assert pulled(workspace) == [" 17:00-18:00 dispatched"]
    assert "stay as you loaded them" in pull(workspace, "neso").notes[0]
    assert held(workspace, "requirements").empty


def test_units_are_chosen_by_id_and_doubts_are_noted(configured, server, neso):
    settings = f'[pull.neso]\nurl = "{server.url}"\nunit_ids = ["A", "B", "Typo"]'
    neso.bids = [bid(0, unit="A", mw=3, price=100), bid(0, unit="B", mw=1), bid(0, unit="C")]
    notes = pull(workspace := configured(settings), "neso").notes
    assert [note.rpartition(": ")[2] for note in notes] == ["Typo.", "A, B.", f"{NAME}-Z6."]
    accepted = held(workspace, "requirements")
    assert accepted[["kw", "revenue_per_kwh"]].values.tolist() == [[4000, 0.125]]


@pytest.mark.parametrize("listed", [CALLED[:2], []], ids=["in part", "not at all"])
def test_an_accepted_bid_with_no_requirement_is_named_until_an_event_covers_it(
    workspace, neso, tmp_path, listed
):
    neso.records, neso.bids = listed, [bid(0)] * bool(listed) + [bid(2, "Rejected"), bid(3)]
    start = pd.Timestamp(f"{DAY} 18:30", tz="Europe/London").tz_convert("UTC")
    (note,) = pull(workspace, "neso").notes
    assert note.endswith(f"unless you load one: ACME-Z6 at {start:%F %R} UTC.")
    row = {"event_id": "own", "start": start, "end": start + pd.Timedelta("1h"), "location": "Z6"}
    load(workspace, tmp_path / "own", events=pd.DataFrame([row]).assign(direction="down"))
    assert pull(workspace, "neso").notes == []
