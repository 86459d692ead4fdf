from concurrent.futures import ThreadPoolExecutor

import pytest

from pipelines.ingest.loading import ingest
from pipelines.ingest.pull import catch_up, pull
from tests.pipelines.ingest.pull.servers import Elexon, Octopus, Reply, at, day, half_hours, held
from tests.support import write_portfolio

pytestmark = pytest.mark.slow

VALUES = ["spot_per_mwh", "imbalance_mwh", "imbalance_per_mwh"]
NOON = at(-2, "12:00")


def prices(workspace):
    return held(workspace, "prices")[VALUES].astype(object).fillna("blank").values.tolist()


@pytest.fixture
def elexon():
    return Elexon({NOON: 80.0}, {NOON: (-120.5, 61.0)})


@pytest.fixture
def server(serve, elexon):
    return serve(elexon)


@pytest.fixture
def having(configured, server):
    return lambda more="": configured(f'[pull.elexon]\nurl = "{server.url}"\n{more}')


def test_price_and_imbalance_share_a_row_and_revisions_replace_them(having, elexon):
    workspace = having()
    assert pull(workspace, "elexon").notes == []
    assert prices(workspace) == [[80.0, -120.5, 61.0]]
    elexon.imbalance[NOON] = (-118.0, 62.5)
    pull(workspace, "elexon")
    assert prices(workspace) == [[80.0, -118.0, 62.5]]
    assert pull(workspace, "elexon").loads == []


def test_no_half_hour_is_lost_between_weeks(having, elexon):
    elexon.spot = half_hours(at(-28), [50.0] * 48 * 28)
    workspace = having("imbalance = false")
    pull(workspace, "elexon")
    assert list(held(workspace, "prices")["ts"]) == list(elexon.spot)


def test_a_half_hour_with_no_trade_has_no_price_but_a_true_zero_is_kept(having, elexon):
    elexon.spot = half_hours(NOON, [0.0, None, -5.0])
    workspace = having("imbalance = false")
    pull(workspace, "elexon")
    assert list(held(workspace, "prices")["spot_per_mwh"]) == [0.0, -5.0]


def test_a_pull_keeps_the_columns_that_a_file_filled(having, tmp_path):
    workspace = having("imbalance = false")
    file = f"ts,{','.join(VALUES)}\n{NOON.isoformat()},70,15,99\n"
    ingest(workspace, [write_portfolio(tmp_path / "data", prices=file)]).raise_refusals()
    pull(workspace, "elexon")
    assert prices(workspace) == [[80.0, 15.0, 99.0]]


@pytest.mark.parametrize("order", ["imbalance first", "tariff first", "at once"])
def test_two_sources_fill_one_row_in_any_order(having, serve, order):
    agile = serve(Octopus(rates={NOON: 20.0}))
    workspace = having(f'[pull.octopus]\nurl = "{agile.url}"\ntariff = "E-1R-AGILE-24-10-01-C"')
    names = ["octopus", "elexon"] if order == "tariff first" else ["elexon", "octopus"]
    with ThreadPoolExecutor(2 if order == "at once" else 1) as tasks:
        assert list(tasks.map(lambda name: pull(workspace, name).notes, names)) == [[], []]
    assert prices(workspace) == [[80.0, -120.5, 61.0]]
    assert list(held(workspace, "prices")["retail_per_mwh"]) == [200.0]


def test_agile_prices_that_were_pulled_as_spot_become_retail_once(having, elexon, tmp_path):
    workspace, times = having("spot = false"), [at(-2, f"{hour}:00") for hour in (12, 13, 14)]
    for folder, spot in [
        (workspace.home / "scratch/pull/octopus", {times[0]: 200, times[1]: 210}),
        (tmp_path / "mine", {times[1]: 70, times[2]: 71}),
    ]:
        file = "ts,spot_per_mwh\n" + "".join(f"{ts.isoformat()},{spot[ts]}\n" for ts in spot)
        ingest(workspace, [write_portfolio(folder, prices=file)]).raise_refusals()
    assert pull(workspace, "elexon").notes == ["Agile prices moved from spot to retail: 2."]
    assert prices(workspace) == [["blank", -120.5, 61], [70, *["blank"] * 2], [71, *["blank"] * 2]]
    assert list(held(workspace, "prices")["retail_per_mwh"].fillna(0)) == [200, 210, 0]
    assert pull(workspace, "elexon").notes == []


def failing_from(elexon, first):
    return lambda request: Reply(503) if request.query["from"] >= str(first) else elexon(request)


def test_a_pull_that_fails_part_way_keeps_what_came_and_resumes(having, elexon, server):
    elexon.spot = {at(offset): 50.0 for offset in range(-28, 0)}
    workspace = having("imbalance = false")
    server.answer = failing_from(elexon, day(-14))
    assert "HTTP 503" in pull(workspace, "elexon").notes[0]
    assert len(prices(workspace)) == 14
    server.answer, server.requests = elexon, []
    assert pull(workspace, "elexon").notes == []
    assert len(prices(workspace)) == 28
    assert server.requests[0].query["from"][:10] == str(day(-15 - 7))


def test_a_pull_that_is_killed_resumes_from_its_last_load(having, elexon, server, monkeypatch):
    def die(seconds):
        raise KeyboardInterrupt

    elexon.spot = {at(offset): 50.0 for offset in range(-28, 0)}
    workspace = having("imbalance = false")
    monkeypatch.setattr(catch_up, "ROWS_PER_LOAD", 14)
    monkeypatch.setattr("pipelines.ingest.pull.faults.sleep", die)
    server.answer = failing_from(elexon, day(-7))
    with pytest.raises(KeyboardInterrupt):
        pull(workspace, "elexon")
    server.answer, server.requests = elexon, []
    pull(workspace, "elexon")
    assert len(prices(workspace)) == 28
    assert server.requests[0].query["from"][:10] == str(day(-15 - 7))


def test_pulling_later_days_by_hand_leaves_no_hole(having, elexon):
    elexon.spot = {at(-25): 50.0}
    workspace = having("imbalance = false")
    pull(workspace, "elexon")
    elexon.spot |= {at(-20): 51.0, at(-1): 52.0}
    pull(workspace, "elexon", first=day(-2))
    pull(workspace, "elexon")
    assert list(held(workspace, "prices")["spot_per_mwh"]) == [50.0, 51.0, 52.0]
