from datetime import date
from unittest import mock

import pytest

from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.daily import settle
from pipelines.settle.results import find_version, unit_rows
from pipelines.settle.totals import settlement_totals
from storage.marts import Marts
from storage.runs import Run
from storage.serving.publications import ServingDatabase
from storage.settlements import SettlementStore
from storage.workspace import Workspace
from tests.support import command

pytestmark = pytest.mark.slow


def settled(workspace, *options):
    return command("settle", "--home", workspace.home, "--format", "json", *options).rows


def daily(workspace, marts=None, day=date(2024, 2, 11)):
    """Each event's portfolio after the step, and the shards whose readings it loaded."""
    run = Run.begin(workspace, "test", day, Marts.open(workspace, marts))
    with mock.patch.object(
        SettlementPortfolio,
        "read_shard",
        autospec=True,
        side_effect=SettlementPortfolio.read_shard,
    ) as read:
        settle(run)
    rows = (
        settlement_totals(ServingDatabase(workspace))
        .query("level == 'portfolio'")
        .set_index("event_id")
    )
    return rows, sorted(call.args[1] for call in read.call_args_list)  # threads read in any order


def test_every_unit_and_event_comes_to_the_figures_worked_by_hand(small):
    columns = ["event_id", "unit_id", "net_kwh", "floored_kwh", "payment", "status"]
    rows = settled(small)
    assert rows[columns].to_numpy().tolist() == [
        ["peak/1", "ann", 1.1, 1.1, 1.1, "settled"],
        ["peak/1", "bob", 0.3, 0.5, 0.5, "settled"],
        ["peak/1", "fine", 0, 0, 0, "settled"],
        ["peak/1", "gap", 0.4, 0.4, 0, "provisional"],
        ["peak/1", "home", 0.4, 0.4, 0.4, "settled"],  # with its EV, counted once
        ["car", "ev", 0.4, 0.4, 0.4, "settled"],
        ["odd", "ann", 0.6, 0.6, 0.6, "settled"],  # 20, 30 and 10 minutes of three half hours
        ["odd", "fine", 1.2, 1.2, 1.2, "settled"],  # its own 5-minute readings
        ["night", "ann", 4, 4, 0.4, "settled"],
        ["late", "bob", 0.94, 0.94, 0.94, "settled"],  # a `called` event's day is in its baseline
    ]
    assert rows["delivery"].dropna().to_dict() == {7: "full"}


def test_regions_add_up_to_the_portfolio(small):
    columns = ["gsp_group", "net_kwh", "payment", "revenue", "margin"]
    regions, event = (settled(small, "--event", "peak/1", "--by", by) for by in ("region", "event"))
    assert regions[columns].to_numpy().tolist() == [
        ["_A", 1.5, 1.5, 3, 1.5],
        ["_B", 0.7, 0.5, 1.4, 0.9],
    ]
    assert event[[*columns, "delivery"]].to_numpy().tolist() == [["all", 2.2, 2, 4.4, 2.4, "full"]]


def test_an_event_off_the_grid_is_never_rounded_silently(small):
    result = command(
        "settle",
        "--home",
        small.home,
        "--event",
        "odd",
        "--by",
        "half-hour",
        "--method",
        "mid-8-of-10",
        "--format",
        "json",
    )
    assert result.rows["net_kwh"].tolist() == [0.2, 0.3, 0.1, 0.4, 0.6, 0.2]
    assert "5-minute steps" in result.err


def test_nominations_are_resampled_and_a_unit_without_any_has_no_baseline(small):
    rows = settled(small, "--event", "peak/1", "--method", "nominated").set_index("unit_id")
    assert rows.loc["ann", ["baseline_kwh", "net_kwh"]].tolist() == [1.5, 1.4]
    assert rows.loc["bob", ["status", "payment"]].tolist() == ["not_possible", 0]


def test_corrections_make_new_versions_and_the_old_ones_stay(small, correct):
    daily(small)
    before = {path: path.read_bytes() for path in small.lake.glob("settlements/*/*/**/*.*")}
    correct(small)
    rows, _ = daily(small)
    assert rows["version"].to_dict() == {"peak/1": 2, "car": 1, "odd": 1, "night": 2, "late": 2}
    assert rows.loc["late", "net_change_kwh"] == 0.04  # one of its ten days rose by 0.4
    assert rows.loc["night", ["status", "payment_change"]].tolist() == ["cancelled", -0.4]
    assert before == {path: path.read_bytes() for path in before} != {}

    units = unit_rows(small, find_version(small, "peak/1")).set_index("unit_id")
    assert units["payment_change"].to_dict() == {
        "ann": -0.4,
        "bob": 0,
        "fine": 0,
        "gap": 0.5,
        "home": 0,
    }
    assert set(units["status"]) == {"settled"}
    assert unit_rows(small, find_version(small, "night"))[
        ["status", "payment_change"]
    ].to_numpy().tolist() == [["removed", -0.4]]
    assert settled(small, "--event", "peak/1", "--version", 1)["metered_kwh"][0] == 0.1
    history = settled(small, "--event", "peak/1", "--by", "version")
    assert history["loaded_since"][1][0].endswith("readings.parquet")

    first, second = (SettlementStore(small).version("peak/1", n).parts for n in (1, 2))
    assert [first[shard] == second[shard] for shard in sorted(first)] == [False, False, True]
    assert daily(small)[0]["version"].equals(rows["version"])


def test_the_daily_step_reads_only_the_shards_whose_inputs_changed(small, correct):
    assert daily(small)[1] == [0, 1, 2]
    assert daily(small)[1] == []
    correct(small)
    assert daily(small)[1] == [0, 1]


def test_a_slow_run_on_older_data_does_not_undo_a_correction(small, correct):
    correct(small)
    newer, _ = daily(small)
    older, _ = daily(small, marts=1)
    assert older.loc["peak/1", ["version", "net_kwh"]].tolist() == [
        1,
        newer.loc["peak/1", "net_kwh"],
    ]
    assert "night" not in older.index  # the correction cancelled it


def test_a_change_of_rule_reopens_only_the_events_that_it_alters(small, monkeypatch):
    daily(small)
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__THRESHOLD_PCT", "100")
    assert set(daily(Workspace.open(small.home))[0]["version"]) == {1}
    monkeypatch.setenv("FLEXCAST_SETTLEMENT__REVENUE_RULE", "floored_where_paid")
    assert daily(Workspace.open(small.home))[0]["revenue_change"].dropna().to_dict() == {
        "peak/1": 0.4
    }


def test_the_daily_step_waits_until_an_events_readings_are_due(small):
    assert daily(small, day=date(2024, 2, 8))[0].index.tolist() == ["peak/1", "car", "odd"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--event", "nope"], "no event 'nope'"),
        (["--event", "called"], "only a dispatched one"),
        (["--event", "car", "--version", "1"], "has not been settled"),
        (["--method", "best"], "Choose from bl01"),
        (["--method", "mid-11-of-10"], "keep 11 days of 10"),
    ],
)
def test_bad_options_are_refused_with_the_remedy(small, options, message):
    result = command("settle", "--home", small.home, *options)
    assert (result.code, result.out) == (2, "")
    assert message in result.err


def test_all_of_londons_events_are_settled_and_only_stopped_meters_are_held(london_workspace):
    rows = command("settle", "--home", london_workspace.home, "--format", "json").rows
    # Two of the twenty meters stop for good.
    assert (rows["event_id"].nunique(), len(rows)) == (161, 3084)
    held = rows[rows["status"] == "held"]
    assert (len(held), held["unit_id"].nunique()) == (34, 2)
    assert held["reason"].str.startswith("suspended").all()
    assert 0 < rows["net_kwh"].sum() < rows["floored_kwh"].sum()


def test_editing_a_users_own_method_settles_its_events_again(small):
    rule = "def mine(meters, day, window):\n    return [[{}] * 48] * len(meters)\n"
    (small.home / "mine.py").write_text(rule.format(0.6))
    (small.home / "flexcast.toml").write_text(
        'units_per_shard = 3\n[settlement]\nmethod = "mine"\nmethods = {mine = "mine.py:mine"}\n'
    )
    workspace = Workspace.open(small.home)
    assert daily(workspace)[0].loc["late", "payment"] == 1
    assert daily(workspace)[1] == []
    (small.home / "mine.py").write_text(rule.format(1.1))
    assert daily(workspace)[0].loc["late", "payment"] == 2
