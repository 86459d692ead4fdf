from datetime import date

import mlflow
import numpy as np
import pandas as pd
import pytest

from pipelines.inputs.window import HistoryWindow
from pipelines.weekly.substations.buddies import BuddiedSubstation, Buddying
from pipelines.weekly.substations.headroom import UptakeScenario
from pipelines.weekly.substations.job import MODEL, buddy_substations, model_substations
from pipelines.weekly.substations.network import Network
from simulator import simulate
from storage.registry import Registry
from storage.workspace import Workspace
from tests.support import command

pytestmark = pytest.mark.slow
MONITORED, UNMONITORED = "substation-000", "substation-003"


@pytest.fixture(scope="module")
def run(network_home):
    return lambda *words: command(*words, "--home", network_home, "--format", "json")


@pytest.fixture(scope="module")
def features(run):
    return run("substations").rows.set_index(["substation_id", "feature"])


@pytest.fixture(scope="module")
def buddying(network_home):
    network = Network.load(HistoryWindow.choose(Workspace.open(network_home), weeks=104))
    return Buddying.prepare(network, "F", weight=0.9, seed=0)


@pytest.fixture(scope="module")
def metered(network_home):
    rows = pd.read_parquet(network_home.parent / "data/readings/simulated-substations.parquet")
    return rows[rows.unit_id == MONITORED].kwh


def test_features_are_measured_with_a_monitor_and_predicted_without(features, metered):
    assert features.value[MONITORED, "mean_kwh"] == pytest.approx(metered.mean(), rel=1e-3)
    assert features.value[MONITORED, "max_kwh"] == pytest.approx(metered.max())
    predicted = features.loc[UNMONITORED].dropna(subset="value")
    assert predicted.source.tolist() == ["predicted"] * 7
    assert ((predicted.low < predicted.value) & (predicted.value < predicted.high)).all()


def test_what_cannot_be_trusted_says_why(features):
    warnings = features.warning
    assert warnings["empty", "mean_kwh"] == "it has no customers"
    assert "more than its customers" in warnings["miscounted", "mean_kwh"]
    assert warnings["tiny", "mean_kwh"].startswith("outside the range seen: customers")
    assert "fewer than 10" in warnings[UNMONITORED, "trend_mean"]


def test_every_home_gets_a_households_profile(run, buddying):
    rows = run("buddy", "--substation", UNMONITORED).rows
    assert len(rows) == buddying.network.substations.customers[UNMONITORED]
    assert not rows.buddy_unit_id.str.contains("substation|estimated").any()


def test_homes_add_up_to_the_substation_in_every_half_hour(buddying):
    scenario, buddied = UptakeScenario(buddying, evs=3, heat_pumps=2), buddying.assign(UNMONITORED)
    homes, load = pd.concat(scenario.home_loads(buddied)), scenario.load(buddied)
    assert len(load) == 35 * 48 + 2
    assert homes.groupby("home").added_kwh.sum().gt(0).sum() == 5
    totals = homes.groupby("ts")[["kwh", "added_kwh"]].sum()
    np.testing.assert_allclose(2 * totals.sum(axis=1), load.kw, atol=1e-3)


def test_headroom_rests_on_the_monitor_and_shrinks_with_added_load(run, metered):
    def headroom(*added):
        options = ["--substation", MONITORED, "--rating-kw", 500, "--show", "headroom"]
        return run("buddy", *options, *added).rows.headroom_kw[0]

    today = headroom()
    assert today == pytest.approx(500 - 2 * metered.max(), abs=1e-3)
    assert today - 70 <= headroom("--evs", 10) < today
    assert today - 30 <= headroom("--heat-pumps", 10) < today


def test_a_substation_that_the_pool_cannot_match_is_given_no_headroom(buddying):
    assignment = buddying.assign(UNMONITORED).assignment
    matched, misfit = (
        UptakeScenario(buddying)
        .headroom([BuddiedSubstation(UNMONITORED, assignment, misfit_pct)])
        .iloc[0]
        for misfit_pct in (1, 40)
    )
    assert matched.cautious_headroom_kw < matched.headroom_kw
    assert misfit[["headroom_kw", "cautious_headroom_kw", "hours_over_rating"]].isna().all()
    assert "no mix" in misfit.warning


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--substation", "nowhere"], "no substation 'nowhere'"),
        (["--substation", "empty"], "it has no customers"),
        (["--substation", UNMONITORED, "--fitness", "G"], "use --fitness F"),
        (["--from", "2024-11-09"], "no profiles to assign"),
    ],
)
def test_what_cannot_be_buddied_is_refused_with_the_cause(run, options, message):
    result = run("buddy", *options)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_the_weekly_steps_save_their_tables_and_register_the_models(weekly_run, features):
    model_substations(weekly_run)
    buddy_substations(weekly_run)
    by_clock, whole = (
        weekly_run.load(name).set_index("substation_id")["headroom_kw"]
        for name in ("headroom_by_clock", "substation_headroom")
    )
    assert by_clock[MONITORED].min() == whole[MONITORED] < by_clock[MONITORED][6]
    for name in ("substation_features", "substation_headroom"):
        published = set(weekly_run.load(name).substation_id)
        assert UNMONITORED in published
        assert "tiny" not in published
    assert "tiny" in set(weekly_run.load("buddies").substation_id)
    errors = weekly_run.load("substation_accuracy").set_index("feature").loc["mean_kwh"]
    assert errors.rmse < 0.5 * errors.naive_rmse

    assert Registry(weekly_run.workspace).champion(MODEL).number == 1
    table = weekly_run.marts.table("substations").query("substation_id == @UNMONITORED")
    served = (
        mlflow.pyfunc.load_model(f"models:/{MODEL}@champion").predict(table).set_index("feature")
    )
    assert served.value["mean_kwh"] == pytest.approx(features.value[UNMONITORED, "mean_kwh"])


def test_simulating_substations_leaves_the_homes_as_they_were(tmp_path):
    def files(substations):
        simulate(
            tmp_path, homes=5, days=3, seed=1, last_day=date(2025, 1, 9), substations=substations
        )
        return {path.name: path.read_bytes() for path in tmp_path.rglob("*.*")}

    with_them, without = files(4), files(0)
    assert with_them.keys() - without.keys() == {"substations.csv", "simulated-substations.parquet"}
    assert without.items() <= with_them.items()
