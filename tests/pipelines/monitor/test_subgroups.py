from datetime import date

import numpy as np
import pandas as pd
import pytest

from features.calendar import DAY
from pipelines.monitor.subgroups import report_subgroups, scored_day, sum_subgroups
from storage.runs import Run
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

FIRST = date(2025, 2, 15)
UNITS = pd.DataFrame(
    {
        "gsp_group": ["_A", "_B", "_B", "_B"],
        "asset_class": ["household", "household", "ev", "household"],
        "segment": ["urban", "urban", None, "one home"],
        "homes": [50, 50, 10, 1],
        "is_behind_meter": [False, False, True, False],
    }
).assign(is_control=False, is_substation=False)


def scored(run, day):
    """The cars are forecast a fifth too high, and _A falls outside its band until noon."""
    actual_kwh = np.random.default_rng(day.toordinal()).normal(10, 0.1, (4, 50))
    actual_kwh[:, 48:] = np.nan
    band = {"by": "gsp_group", "part": "_A", "homes": 50, "kwh": np.full(48, 10.0)}
    band |= {"low_kwh": np.repeat([11, 9], 24), "high_kwh": np.full(48, 11)}
    run.save("demand_band", pd.DataFrame([band]))
    forecast_kwh = np.tile([[10], [10], [12], [10]], 50)
    shards = ([0, 2], [1, 3], [])
    sums = [sum_subgroups(UNITS.iloc[n], forecast_kwh[n], actual_kwh[n]) for n in shards]
    return scored_day(run, day, sums)


def test_days_add_up_over_runs_and_a_subgroup_that_is_off_is_told_of_once(tmp_path, heard):
    workspace = Workspace.open(tmp_path, create=True)
    serving, counts = ServingDatabase(workspace), []
    for start in (0, 7, 8):
        run = Run(workspace, f"run-{start}", FIRST + (start + 8) * DAY, None)
        days = [scored(run, FIRST + (start + n) * DAY) for n in range(7)]
        counts.append(report_subgroups(run, days)["drift/subgroups_off"])
        serving.start_run(run.id, "daily")
        serving.publish(run.id, run.day, {})
    report = run.load("subgroups").set_index("part")
    assert counts == [0, 2, 2]
    assert set(report.query("is_off").index) == {"ev", "_A"}
    assert report["bias_pct"]["ev"] == pytest.approx(20, abs=0.1)
    assert report["coverage_pct"]["_A"] == 50
    assert report["days"][["all", "Dec-Feb", "Mar-May"]].tolist() == [15, 14, 1]
    assert "one home" not in report.index
    [alert] = heard
    assert "asset_class ev" in alert["message"]


def test_an_alert_gives_no_coverage_for_days_that_had_no_band(tmp_path, heard):
    run = Run(Workspace.open(tmp_path, create=True), "run", FIRST + 15 * DAY, None)
    days = [scored(run, FIRST + n * DAY).query("part == 'ev'") for n in range(14)]
    report_subgroups(run, [rows.assign(by="gsp_group") for rows in days])
    assert heard[0]["message"].endswith("their bias was +20.0%.")


def test_a_day_on_which_every_home_was_in_an_event_scores_nothing(tmp_path):
    run, nothing = Run(Workspace.open(tmp_path, create=True), "run", FIRST, None), np.empty((0, 50))
    day = scored_day(run, FIRST - 2 * DAY, [sum_subgroups(UNITS[:0], nothing, nothing)])
    assert report_subgroups(run, [day]) == {}
