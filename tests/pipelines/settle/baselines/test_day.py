from datetime import date

import numpy as np
import pandas as pd
import pytest

from pipelines.settle.baselines.day import day_baseline, settlement_baseline
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from storage.baselines import save_baselines
from storage.marts import Marts
from storage.runs import Run
from tests.support import command

pytestmark = pytest.mark.slow


def baseline(workspace, day, *options):
    return command("baseline", "--home", workspace.home, "--date", day, *options)


def test_every_meter_has_a_baseline_for_each_half_hour_of_a_day_to_come(small):
    rows = baseline(small, "2024-02-13", "--format", "json").rows
    assert list(rows) == ["unit_id", "ts", "baseline_kwh", "status"]
    assert rows.groupby("unit_id").size().to_dict() == dict.fromkeys(
        ["ann", "bob", "control", "ev", "fine", "gap", "home"], 48
    )
    assert set(rows.query("unit_id == 'control'")["baseline_kwh"]) == {0.6}


def test_a_units_baseline_is_the_same_alone_as_with_its_shard(small):
    portfolio, day = SettlementPortfolio.open(small), date(2024, 2, 8)
    position = portfolio.position("bob")
    shard = portfolio.units["shard"][position]
    for name in ("forecast", "bl01-adjusted", "mid-8-of-10", "matched-control", "actual-sun"):
        method = find_method(small, name)
        whole, alone = (day_baseline(portfolio, method, shard, day, at) for at in (None, position))
        assert (len(alone.kwh) < len(whole.kwh)) == (name != "actual-sun")
        np.testing.assert_allclose(*(x.kwh[x.positions == position] for x in (whole, alone)), 1e-5)


def test_the_groups_baseline_covers_the_forecast_units_and_sees_only_what_was_known(small):
    def by_group(day):
        run = Run.begin(small, f"for-{day}", day, Marts.open(small))
        for shard, ids in enumerate([["ann", "bob", "control"], ["fine"], ["home"]]):
            units = pd.DataFrame({"unit_id": ids, "has_baseline": True, "gsp": "", "zone": ""})
            units["gsp_group"] = np.where(units["unit_id"] == "bob", "_B", "_A")
            units["is_counted"] = units["unit_id"] != "control"
            save_baselines(run.folder, shard, units, np.full((len(ids), 50), 5.0))
        rows = settlement_baseline(run)
        return rows[rows["ts"].dt.hour == 17].groupby("gsp_group").first()

    assert by_group(date(2024, 1, 30))["baseline_kwh"].tolist() == pytest.approx([1.8, 0.6])
    # With too few days there is no baseline, and the readings of the day are still unknown.
    early = by_group(date(2024, 1, 12))
    assert early[["baseline_kwh", "forecast_units"]].to_numpy().tolist() == [[15, 3], [5, 1]]
