"""Registered models as MLflow loads them."""

import os
import subprocess
import sys
import sysconfig
import warnings
from datetime import date

import mlflow.pyfunc  # now, since it warns of its own type hints as it is imported
import numpy as np
import pandas as pd
import pytest

import flexcast
from features.calendar import Calendar
from pipelines.train.served.demand import RECIPE, predict, to_panel, to_rows
from storage.baselines import load_baselines
from storage.registry import Registry
from tests.pipelines.train.steps import example_rows, published_run
from tests.support import PUBLISHED_DAY
from training.demand.designs import WITH_USER_FEATURES
from training.demand.tree_features import profile_names

PREDICT_EXAMPLE = """
import sys, mlflow
model = mlflow.pyfunc.load_model(sys.argv[1])
print(model.predict(model.input_example)["kwh"].notna().sum(), sys.modules["training"].__file__)
"""


def load(workspace, kind):
    with warnings.catch_warnings():
        warnings.filterwarnings("error", ".*[Tt]ype hint")
        return flexcast.open(workspace.home).load_model(f"models:/flexcast-{kind}@champion")


@pytest.mark.slow
def test_loaded_models_give_the_published_numbers(published_workspace):
    run = published_run(published_workspace)
    units, kwh = load_baselines(run.folder, 0)
    rows = flexcast.open(run.workspace.home).model_input(PUBLISHED_DAY, list(units["unit_id"]))
    served = load(run.workspace, "demand").predict(rows.sample(frac=1, random_state=0))
    served = served.pivot(index="unit_id", columns="ts", values="kwh").loc[units["unit_id"]]
    np.testing.assert_allclose(served, kwh[:, :48], atol=1e-5)
    assert served.columns[0] == pd.Timestamp(PUBLISHED_DAY)

    model = load(run.workspace, "flexibility")
    published = run.load("flexibility").query("scenario == 'evening_turn_down'")
    np.testing.assert_allclose(model.predict(model.input_example)["kwh"], published["kwh"])
    with pytest.raises(ValueError, match="not plausible"):
        model.predict(model.input_example.assign(price_per_kwh=1000.0))

    model = load(run.workspace, "devices")
    (offer,) = model.predict(model.input_example).itertuples()
    assert (offer.unit_id, offer.max_kwh) == ("example", 8)


@pytest.mark.system
def test_a_model_needs_no_flexcast_installed(published_workspace, tmp_path):
    registry = Registry(published_workspace)
    folder = registry.files(registry.champion("flexcast-demand")).parents[1]
    for name in ("requirements.txt", "conda.yaml"):
        assert "flexcast" not in (folder / name).read_text()
    assert "home-" not in (folder / "input_example.json").read_text()
    assert mlflow.models.Model.load(folder).signature.outputs.input_names()[-1] == "kwh"
    # Without `site`, an editable install's path is not added.
    command = [sys.executable, "-S", "-c", PREDICT_EXAMPLE, folder]
    environment = os.environ | {"PYTHONPATH": sysconfig.get_path("purelib")}
    found = subprocess.check_output(command, env=environment, cwd=tmp_path, text=True)
    assert found.startswith("48 ")
    assert "code.zip" in found


def test_rows_whose_features_are_missing_or_have_been_edited_are_refused(tmp_path):
    rows = example_rows(PUBLISHED_DAY, *profile_names(["temp_c"])).assign(**{RECIPE: "before"})
    WITH_USER_FEATURES.fit(to_panel(rows, Calendar()), 2).save(tmp_path / "shard-0000")
    config = {"design": WITH_USER_FEATURES.name, "lag_days": 2, RECIPE: "before"}
    config |= {"timezone": "Europe/London", "country": Calendar().country}
    served = predict(tmp_path, config, rows)
    with pytest.raises(ValueError, match="dbt files have changed"):
        predict(tmp_path, config, rows.assign(**{RECIPE: "after"}))
    assert predict(tmp_path, config, rows.drop(columns=RECIPE)).equals(served)
    with pytest.raises(ValueError, match=r"lack group_totals\.usual_kwh"):
        predict(tmp_path, config, rows.drop(columns="group_totals.usual_kwh"))


@pytest.mark.parametrize(("day", "periods"), [(date(2025, 3, 30), 46), (date(2025, 10, 26), 50)])
def test_rows_keep_their_times_when_the_clocks_change(day, periods):
    rows = example_rows(day, "school.is_term", *profile_names(["temp_c"]))
    panel = to_panel(rows, Calendar())
    assert (panel.days[-1], panel.periods[-1]) == (day, periods)
    pd.testing.assert_frame_equal(to_rows(panel), rows, check_like=True, check_dtype=False)
    with pytest.raises(ValueError, match="one row for each"):
        to_panel(pd.concat([rows, rows]), Calendar())
