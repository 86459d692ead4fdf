from dataclasses import replace
from unittest import mock

import numpy as np
import pytest

from features.calendar import DAY
from pipelines.quality.gate import check
from pipelines.train import history
from pipelines.train.fit import fit_shard
from pipelines.train.models import DEMAND, DesignChoice
from pipelines.train.register import register_demand
from storage.files import remove
from storage.marts import Marts
from storage.registry import Registry
from storage.runs import Run
from tests.support import PUBLISHED_DAY, command, load_workspace, readings, write_portfolio
from training.demand.boosted import BoostedDesign

pytestmark = pytest.mark.slow


def fitted(workspace, name, day, design="regression"):
    """The run, and whether it had to back-test the past again."""
    run = Run.begin(workspace, name, day, Marts.open(workspace))
    check(run)
    DesignChoice(design, day, 5.0).save(run)
    with mock.patch.object(history, "backtest_design", side_effect=history.backtest_design) as spy:
        fit_shard(run, 0)
    return run, spy.called


def test_a_days_history_carries_on_from_the_last_unless_the_past_has_changed(
    published_workspace, tmp_path, caplog
):
    with caplog.at_level("INFO", "flexcast.detail"):
        carried, backtested = fitted(published_workspace, "carried", PUBLISHED_DAY + DAY)
    assert "Summed the history of 0 of" in caplog.text
    remove(published_workspace.lake / "history" / str(PUBLISHED_DAY))
    afresh, backtested_afresh = fitted(published_workspace, "afresh", PUBLISHED_DAY + DAY)
    assert (backtested, backtested_afresh) == (False, True)
    one, other = (history.place_history(run)[0] for run in (carried, afresh))
    np.testing.assert_allclose(one.actual_kwh, other.actual_kwh, rtol=1e-5)
    np.testing.assert_array_equal(one.homes, other.homes)
    # Yesterday's own baseline came from a fresher fit than a back-test gives it.
    np.testing.assert_allclose(
        np.delete(one.baseline_kwh, -2, 1), np.delete(other.baseline_kwh, -2, 1), rtol=1e-4
    )

    old = readings("home-000001", "2024-12-01", [3.0] * 48)
    load_workspace(published_workspace.home, write_portfolio(tmp_path / "old", readings=old))
    assert fitted(published_workspace, "changed", PUBLISHED_DAY + 2 * DAY)[1]


def test_one_command_rolls_back_and_pruning_keeps_the_way_back(published_workspace):
    registry, home = Registry(published_workspace), published_workspace.home
    first = registry.champion(DEMAND)
    assert "no design before" in command("models", "rollback", "demand", "--home", home).err
    for later in (1, 2):
        run, _ = fitted(published_workspace, f"r{later}", PUBLISHED_DAY + later * DAY, "bl01")
        register_demand(run)
    files = registry.files(registry.served(DEMAND)[1])
    assert registry.prune(PUBLISHED_DAY + 10 * DAY) == 1
    assert not files.exists()
    assert command("models", "rollback", "demand", "--home", home).code == 0
    assert registry.in_force(DEMAND, run.day) == replace(first, chosen_for=run.day)


def test_the_trees_learn_from_a_sample_of_every_shard(simulated_portfolio, tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.transform.inputs.SAMPLE_UNITS", 30)
    write_portfolio(tmp_path).joinpath("flexcast.toml").write_text("units_per_shard = 20")
    workspace = load_workspace(tmp_path, simulated_portfolio)
    grow = BoostedDesign.fit
    with mock.patch.object(BoostedDesign, "fit", autospec=True, side_effect=grow) as fit:
        run, _ = fitted(workspace, "sampled", PUBLISHED_DAY, "combined")
    shards = run.marts.table("units").set_index("unit_id")["shard"]
    learned_from = shards[fit.call_args.args[1].unit_ids]
    assert len(learned_from) <= 30
    assert learned_from.nunique() == len(run.marts.shards) >= 3
