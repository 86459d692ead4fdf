from datetime import date

import pandas as pd
import pytest

from features.flexiscore.parameters import ClockWindow, FlexiScoreParameters
from pipelines.inputs.window import HistoryWindow
from pipelines.weekly.flexiscore.job import (
    EXPERIMENT,
    combine_scores,
    score_shard,
    summarise_groups,
)
from pipelines.weekly.flexiscore.portfolio import score_portfolio
from storage.registry import Registry
from storage.workspace import Workspace
from studies.home_score import home_detail
from tests.support import command

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def score(network_home):
    return lambda *options: command("score", "--home", network_home, "--format", "json", *options)


@pytest.fixture(scope="module")
def ranking(score):
    return score().rows.set_index("unit_id")


def test_homes_are_ranked_without_substations_or_devices(ranking):
    assert len(ranking) == 43
    scored = ranking.dropna(subset="flexiscore")
    assert scored.flexiscore.is_monotonic_decreasing
    assert scored["rank"].tolist() == list(range(1, len(scored) + 1))


def test_a_timer_stays_regular_across_a_clock_change(ranking):
    assert ranking.loc[["timer", "=spiky"], "spiky_days"].tolist() == [0, 3]
    assert ranking.flexiscore["=spiky"] == pytest.approx(3 / 35, abs=1e-6)


def test_estimated_readings_earn_no_score(ranking):
    assert ranking.reason["estimated"] == "metered on 0 of 35 days; a score needs 18"


def test_a_window_is_in_local_time(score):
    assert score("--unit", "=spiky", "--window", "16:00-19:00").rows.spiky_days[0] == 2


def test_a_recruitment_list_holds_no_controls_and_no_formulas(score, ranking, tmp_path):
    assert score("--at-least", 0.05, "--out", tmp_path / "list.csv").code == 0
    wanted = ranking[(ranking.flexiscore >= 0.05) & ~ranking.is_control].index
    listed = pd.read_csv(tmp_path / "list.csv").unit_id
    assert listed.tolist() == [name.replace("=", "'=") for name in wanted]
    assert "'=spiky" in set(listed)
    assert score("--top", 2).rows.unit_id.tolist() == list(wanted[:2])


def test_a_homes_detail_shows_the_spikes_that_its_score_counts(network_home, ranking):
    history = HistoryWindow.choose(Workspace.open(network_home), weeks=8)
    steps = home_detail(history, ranking.index[0], FlexiScoreParameters(), ClockWindow()).steps
    assert steps[steps.spike_kwh > 0].local_time.dt.date.nunique() == ranking.spiky_days.iloc[0]


@pytest.mark.parametrize("unit", ["=spiky", "estimated"])
def test_any_home_can_be_drawn(score, unit, tmp_path):
    assert score("--unit", unit, "--chart", tmp_path / "home.png").code == 0
    assert (tmp_path / "home.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--window", "16:30-19:00"], "cuts through steps of 60 minutes"),
        (["--step-minutes", 45], "use one of 30, 60"),
        (["--threshold-kwh", "nan"], "give one above 0"),
        (["--from", "2024-11-01", "--to", "2024-10-01"], "swap them"),
        (["--from", "2030-01-01"], "run from 2024-10-07 to 2024-11-10"),
        (["--unit", "nobody"], "no home 'nobody'"),
        (["--chart", "home.png"], "name it with --unit"),
        (["--out", "list.xlsx"], "ends in .csv"),
    ],
)
def test_bad_options_are_refused_with_a_remedy(score, options, message):
    result = score(*options)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_the_weekly_steps_agree_with_the_command_and_are_logged(weekly_run, ranking):
    assert len(weekly_run.marts.shards) == 2
    for shard in weekly_run.marts.shards:
        score_shard(weekly_run, shard)
    combine_scores(weekly_run)
    homes = weekly_run.load("home_scores").query("window == '00:00-24:00'")
    assert homes.unit_id.tolist() == ranking.index.tolist()
    groups = weekly_run.load("flexiscores").groupby("window").homes.sum().to_dict()
    assert groups == dict.fromkeys(["00:00-24:00", "16:00-19:00"], (~ranking.is_control).sum())
    client = Registry(weekly_run.workspace).client
    (logged,) = client.search_runs([client.get_experiment_by_name(EXPERIMENT).experiment_id])
    assert logged.data.metrics["scored_homes"] == ranking.flexiscore.count()


def test_a_small_group_publishes_no_scores():
    homes = {"gsp_group": list("AAB"), "flexiscore": [0.2, 0.4, 0.9], "window": "all"}
    groups = summarise_groups(pd.DataFrame(homes).assign(is_control=False), min_group_size=2)
    assert groups.mean_flexiscore[0] == pytest.approx(0.3)
    assert groups.filter(like="flexiscore").loc[1].isna().all()


def test_london_scores_spread_out(london_workspace):
    history = HistoryWindow.choose(london_workspace, weeks=8, last=date(2012, 12, 31))
    scores = score_portfolio(history, FlexiScoreParameters(), ClockWindow()).flexiscore
    assert 0.12 <= scores.median() <= 0.17
    assert scores.max() > 0.9
