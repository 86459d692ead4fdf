import re
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from pipelines.ingest.pull.state import PullState
from studies.quality_report import coverage
from studies.quality_report.coverage import DayStatus
from studies.quality_report.findings import quality_report
from studies.quality_report.page import as_page
from tests.support import command, load_workspace, readings, write_portfolio

pytestmark = pytest.mark.slow

# Ten days of 48 half hours, but for the last, on which the clocks go forward.
FIRST, LAST = date(2024, 3, 22), date(2024, 3, 31)
MARKUP = "<img src=x>$\\bad$"
UNITS = """unit_id,enrolled_to
left,2024-03-25
typo,
"""


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    names = ["whole", "gappy", "estimated", "late", "left", "silent", MARKUP, *"abcdefgh"]
    kwh = np.random.default_rng(1).uniform(0.1, 0.3, (len(names), 10, 48))
    homes = dict(zip(names, kwh, strict=True))
    homes["gappy"][1, 10:12] = homes["gappy"][2, 10:13] = homes["gappy"][3] = np.nan
    homes["gappy"][4, 20] = 4294967.295
    homes["late"][:6] = homes["left"][3:] = homes["silent"][2:] = homes[MARKUP][5] = np.nan
    rows = pd.concat(readings(name, FIRST, home.ravel()[:-2]) for name, home in homes.items())
    rows["is_estimated"] = (rows["unit_id"] == "estimated") & (rows.index < 5)
    folder = tmp_path_factory.mktemp("report")
    write_portfolio(folder, readings=rows.dropna(), units=UNITS)
    return load_workspace(folder / "home", folder)


@pytest.fixture(scope="module")
def report(workspace):
    return quality_report(workspace, first=FIRST)


def days_of(report, unit_id):
    """A letter for each day: . metered, f filled, e estimated, p partial, m missing."""
    row = list(report.coverage.units["unit_id"]).index(unit_id)
    return "".join(" .fepm"[state] for state in report.coverage.states[row])


@pytest.mark.parametrize(
    ("unit_id", "days"),
    [
        ("whole", ".........."),
        ("gappy", ".fpmf....."),
        ("estimated", "e........."),
        ("late", "      ...."),
        ("left", "...       "),
        ("silent", "..mmmmmmmm"),
    ],
)
def test_each_day_has_its_state_and_none_is_due_outside_a_meters_life(report, unit_id, days):
    assert (report.coverage.days[0], report.coverage.days[-1]) == (FIRST, LAST)
    assert days_of(report, unit_id) == days


def test_half_hours_filled_and_estimated_are_counted(report):
    units = report.units().set_index("unit_id")
    assert units.loc["gappy", "filled_half_hours"] == 3
    assert units.loc["estimated", "estimated_half_hours"] == 5
    assert report.coverage.by_day["missing_units"].sum() == 1 + 8 + 1


def test_a_meter_that_stopped_before_the_first_day_is_still_missed(workspace):
    later = quality_report(workspace, first=FIRST + timedelta(5))
    assert (days_of(later, "silent"), days_of(later, "late")) == ("mmmmm", " ....")
    assert later.coverage.by_unit["last_reading_date"].iloc[0] == FIRST + timedelta(1)
    assert "left" not in set(later.coverage.units["unit_id"])


def test_coverage_is_the_same_when_read_in_pieces(workspace, report, monkeypatch):
    monkeypatch.setattr(coverage, "DAYS_PER_CHUNK", 3)
    pieces = quality_report(workspace, first=FIRST).coverage
    assert (pieces.states == report.coverage.states).all()
    assert pieces.units.equals(report.coverage.units)
    assert DayStatus.FILLED in pieces.states


def test_each_fault_comes_with_its_cause_and_what_to_do(report):
    ((unit_id, reason, action),) = report.suspended.values
    assert (unit_id, reason) == ("silent", "no reading for 8 days")
    assert "enrolled_to" in action
    (cause,) = report.quarantined.itertuples()
    assert (cause.cause, cause.open_rows) == ("above the unit's ceiling of 70 kW", 1)
    assert "power_kw" in cause.action
    assert report.without_data == ["typo"]


def test_a_batch_that_the_gate_would_refuse_is_reported_not_raised(workspace):
    stale = quality_report(workspace, LAST + timedelta(5))
    assert any("freshness" in check for check in stale.failed_checks)
    assert "A run for 2024-04-05 would be refused" in as_page(stale)


def test_the_page_stands_alone_and_users_text_stays_text(report):
    page = as_page(replace(report, pulls={"neso": PullState(notes=["HTTP 503 (<b>down</b>)"])}))
    assert "&lt;img src=x&gt;" in page
    assert "&lt;b&gt;down" in page
    assert (page.count("<img"), page.count("<script"), page.count("url(")) == (1, 0, 0)
    assert all(re.match("#|data:", link) for link in re.findall(r'(?:src|href)="(.*?)"', page))


def test_simulated_data_is_labelled(report):
    assert "(simulated data)" in as_page(replace(report, is_simulated=True))


def test_the_command_writes_the_page_and_lists_every_unit(workspace, tmp_path):
    out = tmp_path / "page.html"
    rows = command("report", "--home", workspace.home, "--out", out, "--format", "json").rows
    assert list(rows["unit_id"][:3]) == ["typo", "silent", "gappy"]
    assert len(rows) == 16
    assert "would pass the quality gate" in out.read_text()


@pytest.mark.parametrize("arguments", [["--from", "2024-04-01"], ["--out", "."]])
def test_a_wrong_argument_is_refused(workspace, arguments):
    assert command("report", "--home", workspace.home, *arguments).code == 2
