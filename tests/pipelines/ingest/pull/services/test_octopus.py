from datetime import date

import pandas as pd
import pytest

from pipelines.ingest.pull import pull
from storage.raw import RawLake
from tests.pipelines.ingest.pull.servers import (
    KEY,
    Octopus,
    Reply,
    at,
    day,
    half_hours,
    held,
    notes_of_pull,
)

pytestmark = pytest.mark.slow

ONE, TWO = "1200000000001", "1200000000002"


def key(name):
    return {"octopus": KEY}.get(name)


def meter(unit_id, mpan, more=""):
    return (
        f'[[pull.octopus.meters]]\nunit_id = "{unit_id}"\nmpan = {mpan}\nserial = "21L1"\n{more}\n'
    )


@pytest.fixture
def octopus():
    return Octopus({ONE: half_hours(at(-2), [n / 10 for n in range(12)])})


@pytest.fixture
def server(serve, octopus):
    return serve(octopus)


@pytest.fixture
def having(configured, server):
    return lambda *lines: configured(f'[pull.octopus]\nurl = "{server.url}"\n' + "".join(lines))


@pytest.fixture
def workspace(having):
    return having(meter("007", ONE))


def test_every_page_of_readings_is_loaded(workspace, octopus, server):
    assert notes_of_pull(workspace, "octopus", key) == []
    rows = held(workspace, "readings")
    assert dict(zip(rows["ts"], rows["kwh"], strict=True)) == pytest.approx(octopus.meters[ONE])
    assert (set(rows["unit_id"]), len(server.requests)) == ({"007"}, 3)


def test_the_repeated_hour_stays_two_hours_and_an_overshoot_is_cut(workspace, octopus):
    start = pd.Timestamp("2024-10-27", tz="UTC")
    octopus.meters[ONE] = half_hours(start, [0.2] * 49)
    pull(workspace, "octopus", key, date(2024, 10, 27), date(2024, 10, 27))
    assert list(held(workspace, "readings")["ts"]) == list(half_hours(start, [0] * 48))


def test_only_late_and_corrected_readings_are_loaded_again(workspace, octopus):
    pull(workspace, "octopus", key)
    assert pull(workspace, "octopus", key).loads == []
    octopus.meters[ONE] |= {at(-2): 0.4, at(-4): 0.9}
    assert [load.rows_kept for load in pull(workspace, "octopus", key).loads] == [2]
    assert list(held(workspace, "readings")["kwh"][:2]) == [0.9, 0.4]
    octopus.meters[ONE][at(-2)] = 0.0
    pull(workspace, "octopus", key)
    assert held(workspace, "readings")["kwh"][1] == 0.0


def test_a_meter_that_fell_silent_is_pulled_from_its_last_reading(workspace, octopus, server):
    octopus.meters[ONE] = half_hours(at(-15), [0.2])
    for _ in range(2):
        pull(workspace, "octopus", key)
    assert [request.query["period_from"][:10] for request in server.requests] == [
        str(day(-28)),
        str(day(-22)),
    ]


def test_export_is_taken_from_import_and_a_half_hour_needs_both(having, octopus):
    octopus.meters = {ONE: half_hours(at(-2), [0.3, 0.1, 0.2]), TWO: half_hours(at(-2), [0.1, 0.5])}
    workspace = having(meter("solar", ONE, f"export_mpan = {TWO}"))
    (note,) = notes_of_pull(workspace, "octopus", key)
    assert list(held(workspace, "readings")["kwh"]) == [0.2, -0.4]
    assert "only one of import and export: 1" in note


def test_one_bad_meter_does_not_hold_up_the_rest(having):
    workspace = having(meter("gone", TWO), meter("here", ONE))
    notes = notes_of_pull(workspace, "octopus", key)
    assert "the readings of gone from octopus: HTTP 404" in notes[0]
    assert set(held(workspace, "readings")["unit_id"]) == {"here"}


def test_an_error_code_is_quarantined_like_any_other_reading(workspace, octopus):
    octopus.meters[ONE][at(-2, "01:00")] = 4294967.295
    assert "quarantined: 1" in notes_of_pull(workspace, "octopus", key)[0]
    assert held(workspace, "readings")["kwh"].max() < 2


def test_a_link_to_another_host_is_not_sent_the_key(workspace, octopus, serve):
    elsewhere = serve(octopus)
    octopus.link_host = elsewhere.url
    pull(workspace, "octopus", key)
    assert (len(held(workspace, "readings")), elsewhere.requests) == (12, [])


def test_pages_that_go_round_in_a_circle_load_nothing(workspace, server):
    server.answer = lambda request: {"next": f"{server.url}/?page=2", "results": []}
    assert "pages never end" in notes_of_pull(workspace, "octopus", key)[0]
    assert RawLake(workspace).loads == []


def test_a_missing_key_says_where_to_put_it(workspace, server):
    notes = notes_of_pull(workspace, "octopus", lambda name: None)
    assert "FLEXCAST_SECRET_OCTOPUS" in notes[0]
    assert server.requests == []


def test_the_key_is_written_nowhere_in_the_workspace(workspace, server):
    pull(workspace, "octopus", key)
    server.faults = [Reply(401, {"detail": f"{KEY} has expired"})]
    assert "*** has expired" in notes_of_pull(workspace, "octopus", key)[0]
    files = [path for path in workspace.home.rglob("*") if path.is_file()]
    assert not [path for path in files if KEY.encode() in path.read_bytes()]


def test_a_form_for_the_users_own_files_does_not_rescale_pulled_ones(having):
    workspace = having(meter("a", ONE), '[forms.mine]\nfiles = "*.parquet"\nunit = "Wh"\n')
    pull(workspace, "octopus", key)
    assert held(workspace, "readings")["kwh"].max() == pytest.approx(1.1)


@pytest.mark.parametrize(("setting", "kind"), [("tariff", "retail"), ("export_tariff", "export")])
def test_agile_prices_become_pounds_per_mwh_and_need_no_key(having, octopus, server, setting, kind):
    octopus.rates = half_hours(at(1, "22:00"), [24.57, -1.05])
    workspace = having(f'{setting} = "E-1R-AGILE-24-10-01-C"')
    assert notes_of_pull(workspace, "octopus", key) == []
    prices = held(workspace, "prices").filter(like="_per_mwh").dropna(axis=1)
    assert prices.to_dict("list") == {f"{kind}_per_mwh": [245.7, -10.5]}
    assert not any("Authorization" in request.headers for request in server.requests)


def test_watching_for_prices_asks_for_no_readings(having, octopus):
    octopus.rates = half_hours(at(1), [20, 21])
    workspace = having('tariff = "E-1R-AGILE-24-10-01-C"\n' + meter("a", ONE))
    loads = pull(workspace, "octopus", key, only_prices_ahead=True).loads
    assert [load.table for load in loads] == ["prices"]


def test_a_flat_tariff_is_refused_rather_than_read_as_one_half_hour(having, server):
    rate = {"value_inc_vat": 25, "valid_from": at(-3).isoformat(), "valid_to": None}
    server.answer = lambda request: {"next": None, "results": [rate]}
    notes = notes_of_pull(having('tariff = "E-1R-VAR-22-11-01-C"'), "octopus", key)
    assert "not priced by the half hour" in notes[0]
