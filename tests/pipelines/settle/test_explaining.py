import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pipelines.settle.baselines.day import settlement_baseline
from storage.baselines import save_baselines
from storage.marts import Marts
from storage.runs import Run
from studies.explain.explanation import explain_baseline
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


@pytest.mark.parametrize(
    ("method", "day", "status"),
    [
        ("bl01", "2024-01-10", "insufficient_data"),
        ("mid-8-of-10", "2024-01-19", "not_possible"),
        ("mid-8-of-10-adjusted", "2024-02-13", "unadjusted"),
        ("regression", "2020-01-01", "not_possible"),
    ],
)
def test_the_status_says_what_a_baseline_lacks(small, method, day, status):
    rows = baseline(
        small, day, "--method", method, "--unit", "ann", "--explain", "--format", "json"
    ).rows
    assert set(rows["status"]) == {status}


def test_a_devices_event_is_left_out_for_its_home_in_another_shard_but_not_for_others(small):
    def reason(unit):
        days = explain_baseline(small, unit, date(2024, 2, 9)).days.set_index("date")
        return days.loc[date(2024, 2, 1), "reason"]

    assert (reason("home"), reason("ann")) == ("an event day", "used")


def test_the_explanation_names_the_days_and_draws_a_chart(small, tmp_path):
    chart = tmp_path / "why.png"
    result = baseline(
        small, "2024-02-08", "--unit", "bob", "--method", "mid-8-of-10-adjusted", "--chart", chart
    )
    assert "Left out, an event day (1): 2024-01-31" in result.out
    assert "Left out, among the lowest (1): 2024-02-02" in result.out
    assert chart.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("method", ["regression", "bl01-adjusted", "regression-adjusted"])
def test_the_terms_add_up_to_the_very_baseline_that_is_settled(small, method):
    found = explain_baseline(small, "bob", date(2024, 2, 8), method)
    rows = found.half_hours
    np.testing.assert_allclose(found.terms.sum(axis=1), rows["baseline_kwh"], atol=1e-5)
    settled = command(
        "settle", "--home", small.home, "--event", "late", "--method", method, "--format", "json"
    )
    in_event = rows["baseline_kwh"][rows["event_id"] == "late"].sum()
    assert settled.rows["baseline_kwh"][0] == pytest.approx(in_event, abs=1e-5)
    assert (
        json.loads(json.dumps(found.as_json(), allow_nan=False))["half_hours"][34]["ts"]
        == "2024-02-08T17:00:00Z"
    )


def test_a_user_adds_a_method_with_a_file_and_a_setting(small):
    (small.home / "mine.py").write_text(
        "from datetime import timedelta\n"
        "def last_week(meters, day, window):\n"
        "    return meters.metered_kwh(day - timedelta(7))\n"
        "def wrong(meters, day, window):\n"
        "    return [1, 2]\n"
    )
    with (small.home / "flexcast.toml").open("a") as settings:
        settings.write(
            'methods = {week = "mine.py:last_week", wrong = "mine.py:wrong", lost = "no.py:f"}\n'
        )
    rows = baseline(
        small, "2024-02-07", "--unit", "bob", "--method", "week", "--format", "json"
    ).rows
    assert rows["baseline_kwh"][33:36].tolist() == [0.6, 0.1, 0.8]
    for name, message in (("wrong", "units x half hours"), ("lost", "cannot be loaded")):
        result = baseline(small, "2024-02-07", "--method", name)
        assert result.code == 2
        assert message in result.err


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
