"""Settlement as three steps, any of which may be killed, repeated or overtaken."""

import shutil
from datetime import date
from unittest import mock

import pytest

from pipelines.settle import daily, sums
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.results import unit_rows
from pipelines.settle.versions import settle_events
from storage.marts import Marts
from storage.runs import Run, RunFiles
from storage.settlements import SettlementStore
from storage.workspace import Workspace

pytestmark = pytest.mark.slow

DAY = date(2024, 2, 11)


class KilledError(Exception):
    pass


@pytest.fixture
def run(small, monkeypatch):
    monkeypatch.setattr(daily, "MIN_TASK_SHARDS", 1)
    monkeypatch.setattr(sums, "PARTS_AT_ONCE", 1)
    return Run.begin(small, "test", DAY, Marts.open(small))


@pytest.fixture
def alone(small, tmp_path):
    """A copy, to settle in one piece."""
    return Workspace.open(shutil.copytree(small.home, tmp_path / "alone"))


def settle_alone(workspace):
    with mock.patch.object(sums, "PARTS_AT_ONCE", 9):
        settle_events(workspace)
    return stored(workspace)


def stored(workspace):
    """Every version with its units, having checked that the store holds no other part."""
    store = SettlementStore(workspace)
    versions = [version for last in store.all_latest() for version in store.history(last)]
    named = {part for version in versions for part in version.parts.values()}
    assert {path.name for path in store.root.glob("*/parts/*")} == named != set()
    return [
        (each.model_dump(exclude={"parts", "settled_at"}), unit_rows(workspace, each).to_csv())
        for each in versions
    ]


def shards_read(step, *arguments):
    read = SettlementPortfolio.read_shard
    with mock.patch.object(SettlementPortfolio, "read_shard", autospec=True) as spy:
        spy.side_effect = read
        step(*arguments)
    return sorted(call.args[1] for call in spy.call_args_list)


def kill_after(owner, name, step, *arguments):
    """Run a step until the first call of a method has returned."""

    def dying(*given, method=getattr(owner, name)):  # noqa: B008
        method(*given)
        raise KilledError

    with mock.patch.object(owner, name, dying), pytest.raises(KilledError):
        step(*arguments)


def test_tasks_measure_each_stale_shard_once_and_the_last_step_measures_none(run, alone, correct):
    for stale in ([0, 1, 2], [0, 1]):
        batches = daily.plan_settlement(run)
        assert [shards_read(daily.measure, run, each) for each in batches] == [[n] for n in stale]
        assert shards_read(daily.measure, run, batches[0]) == []
        assert shards_read(daily.settle, run) == []
        assert stored(run.workspace) == settle_alone(alone)
        assert daily.plan_settlement(run) == []
        correct(run.workspace)
        correct(alone)


def test_steps_that_are_killed_and_retried_lose_and_double_nothing(run, alone):
    first, second, _ = daily.plan_settlement(run)  # the third never runs
    kill_after(SettlementStore, "add_part", daily.measure, run, first)
    kill_after(RunFiles, "save_json", daily.measure, run, second)
    daily.measure(run, first)
    next(run.workspace.lake.glob("settlements/*/*/parts/*/half_hours.parquet")).unlink()
    kill_after(SettlementStore, "commit", daily.settle, run)
    daily.settle(run)
    assert stored(run.workspace) == settle_alone(alone)


def test_a_shard_that_was_measured_before_a_correction_is_measured_again(run, alone, correct):
    for batch in daily.plan_settlement(run):
        daily.measure(run, batch)
    correct(run.workspace)
    correct(alone)
    daily.settle(run)
    assert stored(run.workspace) == settle_alone(alone)
