import shutil

import numpy as np
import pandas as pd
import pytest

from pipelines.publish.results import published_record
from storage.baselines import load_baselines
from storage.runs import RunFiles
from storage.workspace import Workspace
from studies.explain.drivers import CHANGED, COLUMNS, ESTIMATED, FAILED, UNSUPPORTED
from tests.serving.test_routes import rows
from tests.support import PUBLISHED_DAY, command

pytestmark = pytest.mark.slow

HOME = "home-000002"


def latest_run(home):
    workspace = Workspace.open(home)
    return RunFiles(workspace, published_record(workspace, "daily", None)["run_id"])


def test_drivers_add_up_to_what_is_published_and_are_withheld_like_it(client, home):
    assert client().get("/v1/drivers").status_code == 403
    api = client("aggregates", "flexibility", "metered")
    for by in ("gsp_group", "gsp", "portfolio"):
        found, demand = (
            api.get(f"/v1/{name}", params={"by": by}) for name in ("drivers", "demand")
        )
        split = rows(found).set_index(["location", "ts"])
        published = rows(demand).query("location != 'other'").groupby(["location", "ts"])["kwh"]
        difference = split[COLUMNS].sum(axis=1, skipna=False) - published.sum()
        np.testing.assert_allclose(difference, 0, atol=1e-5)
        assert found.json()["withheld"] == [n for n in demand.json()["withheld"] if "/" not in n]
    assert (split[COLUMNS[:3]].abs().max() > 0.01).all()
    hidden = api.get("/v1/drivers", params={"location": "_Z"}).json()
    assert (hidden["data"], hidden["withheld"]) == ([], ["_Z"])
    assert api.get("/v1/homes/drivers", params={"unit_id": HOME}).status_code == 403

    scenario = "evening_turn_down"
    split = rows(api.get("/v1/drivers", params={"location": "_A", "scenario": scenario}))
    median = rows(api.get("/v1/flexibility", params={"location": "_A", "limit": 50_000}))
    median = median.query("scenario == @scenario and quantile == 0.5")["kwh"]
    total = split[[*COLUMNS, "correction_kwh", "event_kwh"]].sum(axis=1, skipna=False)
    np.testing.assert_allclose(total, median, atol=1e-5)
    assert split["event_kwh"].min() < 0 == split["event_kwh"][0]
    assert api.get("/v1/drivers", params={"scenario": "none such"}).status_code == 422

    arguments = "--location", "_A", "--scenario", scenario, "--format", "json"
    printed = command("drivers", "--home", home, *arguments).rows
    pd.testing.assert_frame_equal(printed, split[list(printed)], atol=1e-3, check_dtype=False)


def test_a_homes_drivers_add_up_to_its_published_forecast(client, home):
    split = rows(client("homes").get("/v1/homes/drivers", params={"unit_id": HOME}))
    units, kwh = load_baselines(latest_run(home).folder, 0)
    [published] = kwh[units["unit_id"] == HOME, :48]
    np.testing.assert_allclose(split[COLUMNS].sum(axis=1, skipna=False), published, atol=1e-5)
    assert "No forecast was published" in command("drivers", "--home", home, "--unit", "nobody").err


def test_a_correction_leaves_totals_split_and_a_homes_drivers_right_or_else_blank(home):
    def earlier(*which):
        return command(
            "drivers", "--home", home, "--date", PUBLISHED_DAY, *which, "--format", "json"
        )

    units, _ = load_baselines(latest_run(home).folder, 0)
    corrected = units.query("gsp_group == '_A' and is_counted")["unit_id"].iloc[1]
    total, before = earlier("--location", "_A").rows, earlier("--unit", corrected).rows
    assert before[COLUMNS].notna().all(axis=None)
    for path in sorted(home.glob("lake/marts/versions/*.json"))[:-1]:
        path.unlink()
    after = earlier("--unit", corrected)
    assert CHANGED in after.err
    assert after.rows[COLUMNS].isna().all(axis=None)
    assert after.rows["baseline_kwh"].equals(before["baseline_kwh"])
    assert earlier("--location", "_A").rows.equals(total)


def test_a_totals_drivers_are_those_of_its_homes_and_outlast_the_model(home):
    run = latest_run(home)
    ids = run.load("forecast_units").query("gsp_group == '_Z'")["unit_id"]
    asked = "drivers", "--home", home, "--format", "json"
    by_home = sum(command(*asked, "--unit", unit_id).rows[COLUMNS] for unit_id in ids)
    for shard in list(home.glob("mlflow/**/shard-0000")):
        shutil.rmtree(shard)
    np.testing.assert_allclose(
        command(*asked, "--location", "_Z").rows[COLUMNS], by_home, atol=2e-3
    )
    assert "cannot be split" in command(*asked, "--unit", HOME).err
    path = run.folder / "drivers" / "shard-0.parquet"
    kept = pd.read_parquet(path)
    for changes, note, is_blank in [
        ({"units": 1000, "sampled": 100}, ESTIMATED, False),
        ({"sampled": 1}, UNSUPPORTED, True),
        ({"0": np.nan}, FAILED, True),
    ]:
        kept.assign(**changes).to_parquet(path)
        found = command(*asked)
        assert note in found.err
        assert found.rows["usual_kwh"].isna().any() == is_blank
        assert found.rows["baseline_kwh"].notna().all()
    shutil.rmtree(run.folder / "drivers")
    assert "kept no drivers" in command(*asked).err
