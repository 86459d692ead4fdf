import json
from datetime import date

import numpy as np
import pandas as pd
import pytest

from pipelines.settle.baselines.portfolio import SettlementPortfolio
from studies.explain.explanation import explain_baseline
from tests.support import command

pytestmark = pytest.mark.slow


def baseline(workspace, day, *options):
    return command("baseline", "--home", workspace.home, "--date", day, *options)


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
        days = explain_baseline(
            SettlementPortfolio.open(small), unit, date(2024, 2, 9)
        ).days.set_index("date")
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
    found = explain_baseline(SettlementPortfolio.open(small), "bob", date(2024, 2, 8), method)
    rows = found.half_hours
    np.testing.assert_allclose(found.terms.sum(axis=1), rows["baseline_kwh"], atol=1e-5)
    settled = command(
        "settle", "--home", small.home, "--event", "late", "--method", method, "--format", "json"
    )
    in_event = rows["baseline_kwh"][rows["event_id"] == "late"].sum()
    assert settled.rows["baseline_kwh"][0] == pytest.approx(in_event, abs=1e-5)
    assert rows["ts"][34] == pd.Timestamp("2024-02-08T17:00:00Z")
    assert (
        json.loads(json.dumps(found.as_json(), allow_nan=False))["days"][0]["date"] == "2024-02-07"
    )
