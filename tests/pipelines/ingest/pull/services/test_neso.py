from datetime import date
from itertools import pairwise

import pandas as pd
import pytest

from pipelines.ingest.loading import ingest
from pipelines.ingest.pull import pull
from tests.pipelines.ingest.pull.servers import Neso, day, held, notes_of_pull
from tests.support import write_portfolio


def requirement(on, start, steps, number=1, way="Downwards", mw=200, price=0):
    """Rows as published from April 2026. `start` is by London's clock."""
    edges = pd.date_range(f"{on} {start}", periods=steps + 1, freq="30min", tz="Europe/London")
    return [
        {
            "Event ID": number,
            "Event Type": way,
            "Delivery Date": f"{opens:%F}",
            "From_Local": f"{opens:%H:%M}",
            "To_Local": f"{closes:%H:%M}",
            "From_UTC": f"{opens.tz_convert('UTC'):%H:%M}",
            "To_UTC": f"{closes.tz_convert('UTC'):%H:%M}",
            "Service Requirement MW": mw,
            "Service Requirement Type": "Live",
            "Guaranteed Acceptance Price GBP per MWh": price,
        }
        for opens, closes in pairwise(edges)
    ]


@pytest.fixture
def neso():
    return Neso()


@pytest.fixture
def workspace(configured, serve, neso):
    return configured(f'[pull.neso]\nurl = "{serve(neso).url}"')


def pulled(workspace):
    assert pull(workspace, "neso", first=date(2024, 1, 1)).notes == []
    return held(workspace, "events")


def spans(events):
    return [f"{event.start:%F %H:%M} {event.end:%H:%M}" for event in events.itertuples()]


def test_half_hours_join_into_one_called_event_across_pages(workspace, neso, pauses):
    neso.records = requirement("2025-07-01", "17:00", 3, 41, price=3000)
    neso.records += requirement("2025-07-01", "18:30", 1, 41, mw=500, price=3000)
    events = pulled(workspace)
    assert spans(events) == ["2025-07-01 16:00 18:00"]
    columns = ["event_id", "direction", "status", "revenue_per_kwh"]
    assert events[columns].values.tolist() == [["neso-2025-07-01-41", "turn_down", "called", 3]]
    assert events["product"].tolist() == ["dfs"]  # or a bid for it would ignore NESO's rules
    assert events["required_kw"].isna().all()  # the country's 500 MW are not ours to deliver
    assert pauses == [60]


def test_opposite_events_can_share_a_half_hour(workspace, neso):
    neso.records = requirement(day(1), "16:00", 1) + requirement(day(1), "16:00", 2, 2, "Upwards")
    events = pulled(workspace)
    assert list(events["direction"]) == ["turn_down", "turn_up"]
    assert events["revenue_per_kwh"].isna().all()


def test_a_break_makes_two_events(workspace, neso):
    neso.records = requirement("2025-01-08", "07:00", 1) + requirement("2025-01-08", "17:00", 2)
    assert list(pulled(workspace)["event_id"]) == ["neso-2025-01-08-1", "neso-2025-01-08-1-2"]


def test_midnight_in_summer_and_the_repeated_hour_are_placed_by_utc(workspace, neso):
    neso.records = requirement("2025-07-01", "23:30", 3) + requirement("2025-10-26", "00:30", 5, 2)
    assert spans(pulled(workspace)) == ["2025-07-01 22:30 00:00", "2025-10-25 23:30 02:00"]


def test_the_older_columns_are_local_turn_downs_with_the_day_first(workspace, neso):
    row = {"Delivery Date": "04/06/2025", "From": "23:30:00", "To": "00:00"}
    neso.records = [row | {"Service Requirement MW": 50, "Service Requirement Type": "Test"}]
    events = pulled(workspace)
    assert spans(events) == ["2025-06-04 22:30 23:00"]
    assert events[["event_id", "direction"]].values.tolist() == [
        ["neso-2025-06-04-test", "turn_down"]
    ]


def test_an_unknown_direction_is_refused_rather_than_guessed(workspace, neso):
    neso.records = requirement(day(1), "16:00", 1, way="Sideways")
    assert "Event Type" in notes_of_pull(workspace, "neso")[0]
    assert held(workspace, "events").empty


def test_an_event_that_the_provider_took_up_stays_dispatched(workspace, neso, tmp_path):
    neso.records = requirement(day(1), "17:00", 2)
    taken_up = pulled(workspace)[["event_id", "start", "end", "direction"]].assign(
        status="dispatched"
    )
    ingest(workspace, [write_portfolio(tmp_path / "data", events=taken_up)]).raise_refusals()
    assert list(pulled(workspace)["status"]) == ["dispatched"]


@pytest.mark.slow
def test_a_withdrawn_event_is_cancelled_but_an_archived_one_is_not(workspace, neso):
    past, coming, other = (requirement(day(n), "17:00", 1, n + 5) for n in (-2, 2, 3))
    neso.records = past + coming + other
    pulled(workspace)
    neso.records = []  # as while the table is being replaced
    assert set(pulled(workspace)["status"]) == {"called"}
    neso.records = other
    assert list(pulled(workspace)["status"]) == ["called", "cancelled", "called"]
    neso.records = coming + other
    assert set(pulled(workspace)["status"]) == {"called"}
