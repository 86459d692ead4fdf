"""Who chooses the design that serves, and the record of it in MLflow."""

from dataclasses import replace
from unittest.mock import Mock, patch

import mlflow
import numpy as np
import pytest

import flexcast
from features.calendar import DAY
from pipelines.forecast.demand import forecast_shard
from pipelines.inputs import ForecastInputs
from pipelines.train import register
from pipelines.train.models import DEMAND, FLEXIBILITY, DesignChoice, keep_demand_design, pinned
from pipelines.train.selection import DEMAND_LOSS, choose
from storage.baselines import load_baselines, save_baselines
from storage.registry import Registry
from storage.workspace import Workspace
from tests.pipelines.train.steps import begin, select, serve
from tests.support import PUBLISHED_DAY, command
from training.demand.designs import DESIGNS

pytestmark = pytest.mark.slow

OWN_MODELS = """
import os
from sklearn.linear_model import Ridge

class Ours(Ridge):
    def predict(self, rows):
        return super().predict(rows) * float(os.environ.get("SCALE", 1))

def ours():
    return Ours()

def broken():
    raise SystemExit("no licence")
"""


@pytest.fixture
def alerts(monkeypatch):
    sent = []
    monkeypatch.setattr(register, "notify", lambda _, kind, text, **details: sent.append(text))
    return sent


def stand_in(monkeypatch, **designs):
    """Compare and fit only these quick designs, under others' names, and save no charts."""
    monkeypatch.setattr(Registry, "log_figure", Mock())
    for name, design in designs.items():
        monkeypatch.setitem(DESIGNS, name, replace(DESIGNS[design], name=name))
    for module in ("models", "fit"):
        chosen = {name: DESIGNS[name] for name in designs}
        monkeypatch.setattr(f"pipelines.train.{module}.candidates", Mock(return_value=chosen))


def runs(registry, experiment, wanted):
    """Also those from before the workspace was copied."""
    found = registry.client.search_experiments(filter_string=f"name like '{experiment}%'")
    return registry.client.search_runs([each.experiment_id for each in found], wanted)


def promote(registry, model, design, experiment=None):
    """Do as "Register model" on a candidate's run and then the alias do."""
    wanted = f"params.design = '{design}' and tags.training = 'selection'"
    child = runs(registry, experiment or model.removeprefix("flexcast-"), wanted)[0]
    (logged,) = registry.client.get_run(child.info.run_id).outputs.model_outputs
    version = mlflow.register_model(f"models:/{logged.model_id}", model)
    registry.client.set_registered_model_alias(model, "champion", version.version)


def test_a_selection_is_one_run_whose_children_are_the_candidates(published_workspace):
    registry = Registry(published_workspace)
    for model, chart in ((DEMAND, "calibration.png"), (FLEXIBILITY, "pinball.png")):
        kind = model.removeprefix("flexcast-")
        (parent,) = runs(registry, kind, "tags.training = 'comparison'")
        children = runs(registry, kind, f"tags.mlflow.parentRunId = '{parent.info.run_id}'")
        (winner,) = (each for each in children if each.data.tags["outcome"] == "winner")
        design = registry.champion(model).design
        assert winner.data.params["design"] == parent.data.tags["winner"] == design
        assert parent.data.tags["deciding_metric"] in winner.data.metrics
        assert len(children) > len({frozenset(each.data.metrics) for each in children}) == 1
        assert {len(each.inputs.dataset_inputs) for each in (parent, *children)} == {2}
        assert len(list(published_workspace.home.glob(f"**/{parent.info.run_id}/*/{chart}"))) == 1
        assert list(published_workspace.home.glob(f"**/{winner.info.run_id}/*/importance.png"))
        assert registry.client.get_registered_model(model).description


def test_a_persons_choice_holds_until_it_is_released(published_workspace, alerts, monkeypatch):
    stand_in(monkeypatch, bl01="bl01", combined="regression")
    registry = Registry(published_workspace)
    promote(registry, DEMAND, "bl01")
    promote(registry, FLEXIBILITY, "linear")
    assert keep_demand_design(begin(published_workspace, "backfill", PUBLISHED_DAY - DAY)) is None
    first = begin(published_workspace, "first")
    assert serve(first) == "bl01"
    register.train_flexibility(first)
    assert pinned(first, FLEXIBILITY).design == "linear"
    assert [text.count("A person made") for text in alerts] == [1, 1]
    assert set(alerts) <= set(first.notes())

    monkeypatch.setattr("pipelines.train.fit.update_history", Mock())
    drifted = begin(published_workspace, "drifted", PUBLISHED_DAY + DAY)
    drifted.save_json("cause", "Drift: bias.")
    drifted.save_json("airflow", "http://127.0.0.1:8080/dags/daily")
    select(drifted)
    assert serve(drifted) == "bl01"
    assert "recommends combined, but bl01 stays" in " ".join(drifted.notes())
    champion = registry.champion(DEMAND)
    register.register_demand(drifted)  # as when its task is cleared
    assert (registry.champion(DEMAND), champion.day, len(alerts)) == (champion, drifted.day, 2)

    assert command("models", "release", "demand", "--home", published_workspace.home).code == 0
    choose(drifted)
    assert serve(drifted) == "combined"
    assert_baselines_were_made_with_the_fit_and_as_if_afresh(drifted)
    assert "changes from bl01 to combined" in alerts[-1]
    assert registry.tags(registry.champion(DEMAND))["change"].endswith("Drift: bias.")
    (parent,) = runs(registry, "demand", "tags.cause = 'Drift: bias.'")
    assert "(http://127.0.0.1:8080/dags/daily)" in parent.data.tags["mlflow.note.content"]


def assert_baselines_were_made_with_the_fit_and_as_if_afresh(run):
    with patch.object(ForecastInputs, "panel", side_effect=AssertionError("read again")):
        forecast_shard(run, 0)
    units, kwh = load_baselines(run.folder, 0)
    save_baselines(run.folder / "training", 0, units.assign(model_version="another fit"), 0 * kwh)
    forecast_shard(run, 0)
    fresh_units, fresh_kwh = load_baselines(run.folder, 0)
    assert units.equals(fresh_units)
    assert load_baselines(run.folder / "training", 0) is None  # the drivers are no longer theirs
    np.testing.assert_allclose(kwh, fresh_kwh, atol=1e-6)


def test_no_change_in_mlflow_loses_the_day(published_workspace, alerts, monkeypatch):
    stand_in(monkeypatch, bl01="bl01", combined="bl01", lightgbm="bl01")
    monkeypatch.setattr("pipelines.train.fit.update_history", Mock())
    registry, home = Registry(published_workspace), published_workspace.home
    client, first = registry.client, registry.champion(DEMAND)
    copy = client.copy_model_version(f"models:/{DEMAND}/1", DEMAND)
    client.set_registered_model_alias(DEMAND, "champion", copy.version)
    choice = DesignChoice.of(begin(published_workspace, "copied"))
    assert (choice.design, choice.is_held, registry.served(DEMAND)) == (first.design, True, [first])

    promote(registry, DEMAND, "lightgbm", "flexibility")  # under the wrong model's name
    assert "foreign" in command("models", "list", "--home", home).out
    client.delete_experiment(registry.experiment_id("demand"))
    run = begin(published_workspace, "foreign")
    assert (serve(run), run.flags()) == (first.design, [])
    assert "Version 3 was set aside" in alerts[-1]

    # A choice that is made while a run is fitting is left for the next run.
    run = begin(published_workspace, "overtaken")
    promote(registry, DEMAND, "bl01")
    assert serve(run) == first.design
    assert registry.promoted(DEMAND).design == "bl01"

    client.delete_registered_model(DEMAND)
    register.register_demand(run)
    assert registry.champion(DEMAND) == pinned(run, DEMAND)


def test_a_teams_own_model_wins_is_served_and_is_set_aside_when_it_fails(
    published_workspace, alerts, monkeypatch
):
    stand_in(monkeypatch, combined="bl01")
    monkeypatch.setattr("pipelines.train.fit.update_history", Mock())
    monkeypatch.setattr("training.demand.custom.MAX_UNITS", 20)
    home = published_workspace.home
    (home / "ours.py").write_text(OWN_MODELS)
    with (home / "flexcast.toml").open("a") as file:
        file.write('[models]\nours = "ours.py:ours"\nbroken = "ours.py:broken"\n')
    workspace, notebook = Workspace.open(home), flexcast.open(home)
    run, registry = begin(workspace, "chosen"), Registry(workspace)
    select(run)
    assert serve(run) == "own-ours"
    assert "own-broken lost, since it could not be made (SystemExit: no licence)." in run.notes()
    (failed,) = runs(registry, "demand", "params.design = 'own-broken'")
    assert (failed.info.status, DEMAND_LOSS in failed.data.metrics) == ("FAILED", False)
    rows = notebook.model_input(run.day, list(run.load("forecast_units")["unit_id"]))
    total_kwh = notebook.load_model().predict(rows)["kwh"].sum()
    assert total_kwh == pytest.approx(run.load("demand")["kwh"].sum(), rel=1e-5)

    monkeypatch.setenv("SCALE", "1000")
    forecast_shard(run, 0)
    assert "BL01 stands in" in run.flags()[0]
    assert serve(begin(workspace, "next", run.day + DAY)) == "combined"
    assert "own-ours was set aside, since it forecast over 5 times" in alerts[-1]
