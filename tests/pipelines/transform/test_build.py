import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from features.panel import ReadingFlag
from pipelines.inputs import ForecastInputs
from pipelines.transform.build import transform
from pipelines.transform.plan import BuildPlan
from storage.marts import Marts
from storage.raw import RawLake
from storage.workspace import Workspace
from tests.support import assert_same_marts, load_workspace, readings, write_portfolio

pytestmark = pytest.mark.slow

SPRING, AUTUMN = date(2024, 3, 31), date(2024, 10, 27)


def cycle(unit_id, day):
    return f"unit_id,start,end,kwh\n{unit_id},{day}T10:00Z,{day}T11:00Z,1.5\n"


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Built twice: the second load corrects one autumn reading and brings a new home."""
    folder = tmp_path_factory.mktemp("it's a {{ folder }}")
    estimated = readings("estimated", "2024-10-28", [0.5] * 48)
    first = pd.concat(
        [
            readings("spring", "2024-03-31", [0.25] * 46),
            readings("autumn", "2024-10-26 23:00", np.arange(50) / 8),
            readings("hourly", "2024-10-28", [1.0] * 24, minutes=60),
            readings("fine", "2024-10-28", [0.125] * 288, minutes=5).drop(index=8),
            estimated.assign(is_estimated=estimated.index == 3),
        ]
    )
    load_workspace(
        folder / "home",
        write_portfolio(folder / "first", readings=first, runs=cycle("kettle", "2024-03-31")),
    )
    second = pd.concat(
        [readings("autumn", "2024-10-26 23:00", [0.375]), readings("new", "2024-10-28", [1.0] * 48)]
    )
    return load_workspace(
        folder / "home",
        write_portfolio(folder / "second", readings=second, runs=cycle("car", "2024-10-28")),
    )


def day_of(workspace, unit_id, day, version=None):
    inputs = ForecastInputs(Marts.open(workspace, version), workspace.settings, date(2024, 11, 1))
    panel = inputs.panel(0, SPRING)
    unit = list(panel.unit_ids).index(unit_id)
    return panel.kwh[unit, panel.index(day)], panel.flags[unit, panel.index(day)]


def test_the_autumn_day_keeps_all_fifty_periods(workspace):
    kwh, _ = day_of(workspace, "autumn", AUTUMN, version=1)
    assert list(kwh) == list(np.arange(50) / 8)


def test_the_spring_day_has_forty_six(workspace):
    kwh, _ = day_of(workspace, "spring", SPRING)
    assert list(np.isfinite(kwh)) == [True] * 46 + [False] * 4


def test_an_hourly_reading_is_split_evenly_and_counts_as_metered(workspace):
    kwh, flags = day_of(workspace, "hourly", date(2024, 10, 28))
    assert (set(kwh[:48]), set(flags[:48])) == ({0.5}, {ReadingFlag.METERED})


def test_a_half_hour_that_lacks_five_minutes_is_missing_and_the_rest_is_kept(workspace):
    kwh, _ = day_of(workspace, "fine", date(2024, 10, 28))
    np.testing.assert_array_equal(kwh[:3], [0.75, np.nan, 0.75])
    assert Marts.open(workspace).days("fine_readings", SPRING, date(2024, 11, 1)).num_rows == 287


def test_an_estimate_is_flagged(workspace):
    _, flags = day_of(workspace, "estimated", date(2024, 10, 28))
    assert list(flags[2:5]) == [ReadingFlag.METERED, ReadingFlag.ESTIMATED, ReadingFlag.METERED]


def test_a_correction_replaces_one_value_and_rebuilds_only_its_partition(workspace):
    kwh, _ = day_of(workspace, "autumn", AUTUMN)
    assert list(kwh[:2]) == [0.375, 0.125]
    before, after = (Marts.open(workspace, n).version.partitions["unit_days"] for n in (1, 2))
    assert [old == new for old, new in zip(before, after, strict=True)] == [True, False]


def test_with_no_new_load_nothing_is_built(workspace):
    version, line = transform(workspace)
    assert (version.number, line) == (2, "the marts are up to date")


def test_small_batches_built_afresh_give_the_same_marts(workspace, tmp_path, monkeypatch):
    monkeypatch.setattr("pipelines.transform.plan.ROWS_PER_BATCH", 1)
    copy = Workspace.open(shutil.copytree(workspace.home, tmp_path / "copy"))
    assert len(BuildPlan(RawLake(copy), None, copy.calendar, 112).batches) == 2
    shutil.rmtree(copy.lake / "marts")
    transform(copy)
    assert_same_marts(workspace, copy)
