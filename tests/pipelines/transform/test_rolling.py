"""The marts of lags, profiles and totals, built a week to a partition."""

import shutil
from datetime import date
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY
from features.clock import to_clock
from features.lags import Lags, clean_kwh, decay_weights
from flexcast.upkeep.erase import erase
from pipelines.inputs import ForecastInputs
from pipelines.transform.build import rebuild_if_outdated, transform
from storage.marts import Marts
from storage.workspace import Workspace
from tests.support import assert_same_marts, load_workspace, readings, write_portfolio

pytestmark = pytest.mark.slow

FIRST, DAYS = date(2024, 11, 1), 150
LAST = FIRST + (DAYS - 1) * DAY  # the day on which the clocks go forward
EVENT = "event_id,start,end,direction\n{0},{0}T17:00Z,{0}T18:00Z,turn_down\n"


@pytest.fixture(autouse=True, scope="module")
def _weekly_partitions():
    with mock.patch("pipelines.transform.build.range_days", return_value=7):
        yield


@pytest.fixture(scope="module")
def workspace(tmp_path_factory, _weekly_partitions):
    """Built twice: the second load corrects days, moves a home, and brings a long past event."""
    folder, rng = tmp_path_factory.mktemp("rolling"), np.random.default_rng(0)
    ts = pd.date_range(FIRST, periods=48 * DAYS - 2, freq="30min", tz="UTC")
    first = write_portfolio(
        folder / "first",
        readings=pd.concat(readings(name, str(FIRST), rng.random(len(ts))) for name in "abc"),
        weather=pd.DataFrame({"ts": ts, "temp_c": rng.uniform(0, 9, len(ts))}),
        events=EVENT.format("2025-03-20"),
        units="unit_id,gsp_group\na,_A\nb,_A\nc,_B\n",
    )
    load_workspace(folder / "home", first)
    second = write_portfolio(
        folder / "second",
        readings=readings("a", "2025-02-20", [2.0] * 48),
        weather="ts,temp_c\n2025-02-01T12:00Z,15\n",
        events=EVENT.format("2024-11-10"),
        units="unit_id,gsp_group,valid_from\nc,_C,2025-01-15\n",
    )
    return load_workspace(folder / "home", second)


def test_the_marts_hold_the_means_that_they_describe_and_none_after_the_origin(workspace):
    inputs = ForecastInputs(Marts.open(workspace), workspace.settings, LAST + DAY)
    panel = inputs.panel(0, FIRST)
    known, kwh = panel.index(inputs.last_reading_day), clean_kwh(panel)
    ages = np.arange(known + 1)[:, None] - np.arange(len(panel.days))

    def check(name, values, half_life_days):
        column = panel.profiles[name]
        found = column.values[column.row[0], : known + 1, : values.shape[2]]
        expected = Lags(values).mean(decay_weights(ages, half_life_days, 0, 58))[0]
        np.testing.assert_allclose(found, expected, rtol=1e-4, err_msg=name)
        return column.values[:, known + 1 :]

    assert np.isnan(check("unit_lags.long_level_kwh", kwh.mean(axis=2, keepdims=True), 60)).all()
    check("unit_lags.last_day_spread_kwh", kwh.std(axis=2, keepdims=True), 0.3)
    assert np.isnan(check("group_totals.usual_kwh", kwh[:2].mean(axis=0, keepdims=True), 14)).all()
    check("weather_profiles.recent_temp_c", to_clock(panel.temp_c, panel.days, panel.calendar), 2)


def test_only_what_a_change_can_reach_is_built_again_and_the_rest_is_as_if_new(workspace, tmp_path):
    before, after = (Marts.open(workspace, n).version.partitions["unit_lags"] for n in (1, 2))
    kept = [part.range_start for part in after if part in before]
    assert kept == [date(2024, 10, 31), *(date(2025, 1, 9) + 7 * n * DAY for n in range(6))]
    copy = Workspace.open(shutil.copytree(workspace.home, tmp_path / "copy"))
    shutil.rmtree(copy.lake / "marts")
    transform(copy)
    assert_same_marts(workspace, copy)


def test_an_erased_home_is_in_no_total(workspace, tmp_path):
    copy = Workspace.open(shutil.copytree(workspace.home, tmp_path / "copy"))
    erase(copy, ["a"])
    assert all(Marts.open(copy, number).table("group_totals").empty for number in (1, 2))
    rebuild_if_outdated(copy)
    totals, days = (Marts.open(copy).table(name) for name in ("group_totals", "unit_days"))
    assert totals["kwh"].sum() == pytest.approx(days["total_kwh"].sum())
    assert set(totals["homes"]) == {1}
