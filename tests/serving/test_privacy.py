import json
import shutil

import numpy as np
import pandas as pd
import pytest

from pipelines.forecast.demand import CELL
from pipelines.publish.publish import publish_files
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from tests.serving.curious import GAP, KEYS, read_everything
from tests.support import PUBLISHED_DAY

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def watched(served_home):
    """What each key read a week ago, and the secrets of the changes since."""
    return json.loads((served_home / "watched.json").read_text())


def found_in(answers, secrets):
    """The secrets that are one figure for their group and time, or the difference of two."""
    rows, found = pd.DataFrame(answers), set()
    for secret, (group, ts, kwh) in secrets.items():
        about = rows[(rows["gsp_group"] == group) & ((rows["ts"] == ts) | (rows["start"] == ts))]
        figures = np.append(about.filter(like="kwh").select_dtypes(float).to_numpy(), 0)
        if (np.abs(figures[:, None] - figures - kwh) < 2e-5).any():
            found.add(secret)
    return found


def test_subtraction_finds_single_homes_with_a_wider_key_and_none_with_the_default(watched, client):
    found = {}
    for name, scopes in KEYS.items():
        api = client(*scopes)
        now = read_everything(api) + read_everything(api, date=str(PUBLISHED_DAY))
        found[name] = found_in(watched[name] + now, watched["secrets"])
    assert found["default"] == set()
    assert found["wider"] >= {"a correction", "the one home that opted out", "a home that left"}


def test_the_heat_pumps_total_needs_the_homes_scope(home, client):
    (home / "flexcast.toml").write_text("min_group_size = 1")
    default, wider = (
        {row["fleet"]: row["expected_kwh"] for row in api.get("/v1/fleets").json()["data"]}
        for api in (client(), client("all"))
    )
    assert wider["heat_pump"] > 0
    assert default == wider | {"heat_pump": None}


def test_a_past_day_stays_as_first_released_and_needs_five_true_readings(watched, client):
    def past(rows):
        rows = pd.DataFrame(rows).dropna(subset="metered_kwh")
        return rows[["gsp_group", "ts", "baseline_kwh", "metered_kwh", "homes"]]

    before = past([row for row in watched["default"] if row["route"] == "/v1/history"])
    after = past(client().get("/v1/history?limit=50000").json()["data"])
    np.testing.assert_array_equal(after[after["ts"] <= before["ts"].max()], before)
    last = after.groupby("gsp_group")["ts"].max()
    assert max(last["_G"], last["_D"]) < GAP[:10] < last["_A"]


def test_a_publication_that_did_not_count_its_true_readings_releases_no_day(home, client):
    for path in home.glob("lake/runs/*/history/metered_homes.npy"):
        path.unlink()
    answer = client().get("/v1/history?limit=50000").json()
    assert GAP not in {row["ts"] for row in answer["data"]}
    assert "withheld" in answer["notes"][-1]


def test_the_default_key_has_no_measured_figure_outside_the_history(client):
    rows = pd.DataFrame(read_everything(client()))
    has_fraction = (rows.select_dtypes(float) % 1 > 0).any(axis=1)
    routes = set(rows["route"][has_fraction].str.removeprefix("/v1/"))
    forecasts = {"demand", "band", "flexibility", "limits", "offers", "schedules", "fleets"}
    forecasts |= {"demand/total", "schedules/total"}
    terms = {"assets", "scenarios", "ranges", "history/events", "models/offers"}
    assert routes - forecasts - terms == {"history"}


@pytest.mark.parametrize("homes", [0, 1, 5])
def test_a_day_published_again_is_withheld_if_too_few_homes_differ(home, client, homes):
    default, workspace = client(), Workspace.open(home)
    before = read_everything(default)
    serving = ServingDatabase(workspace)
    first = serving.record()
    run = RunFiles(workspace, "again")
    shutil.copytree(RunFiles(workspace, first["run_id"]).folder, run.folder)
    units, places = run.load("forecast_units"), run.load("places")
    cell = places["forecast_homes"].idxmax()
    gone = units.merge(places.loc[[cell], CELL])["unit_id"][:homes]
    places.loc[cell, "forecast_homes"] -= homes
    run.save("places", places)
    run.save("forecast_units", units[~units["unit_id"].isin(gone)])
    serving.start_run(run.id, "daily")
    publish_files(run, first["date"], True)

    assert client("metered", "aggregates").get("/v1/demand").json()["run"]["run_id"] == run.id
    said = default.get("/v1/demand").json()["run"]
    if homes == 1:
        assert (said["run_id"], said["stale_reason"]) == (first["run_id"], "withheld")
        now, then = (
            [row for row in rows if row.get("run_id") == first["run_id"] and "ts" in row]
            for rows in (read_everything(client()), before)
        )
        assert sorted(map(str, now)) == sorted(map(str, then))
    else:
        assert said["run_id"] == run.id


def test_a_past_days_baseline_cannot_be_taken_from_its_forecast(client):
    exact, blurred = (
        pd.DataFrame(api.get("/v1/history?limit=50000").json()["data"]).set_index(
            ["ts", "gsp_group"]
        )
        for api in (client("aggregates", "metered"), client())
    )
    homes = (blurred["baseline_kwh"] / exact["baseline_kwh"] - 1) * exact["homes"]
    homes = homes.dropna().filter(like=f"{PUBLISHED_DAY}T")
    assert 0.4 < homes.abs().mean() < homes.abs().max() <= 2


def test_a_key_is_never_given_an_answer_that_was_cached_for_a_wider_one(home, client):
    default, shared = client(), client("all")
    read_everything(shared)
    shared.headers["Authorization"] = default.headers["Authorization"]
    assert read_everything(shared) == read_everything(default)
