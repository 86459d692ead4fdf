import logging
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest

from pipelines.inputs import ForecastInputs
from pipelines.inputs.latest import last_whole_day
from pipelines.quality.gate import check, run_gate
from pipelines.quality.meters import SILENT, STUCK
from storage.errors import BadInputError
from storage.marts import Marts
from storage.runs import Run
from tests.support import load_workspace, readings, write_portfolio

pytestmark = pytest.mark.slow

FIRST = date(2024, 1, 1)
EVENTS = """event_id,start,end,direction
one,2024-01-11T17:00Z,2024-01-11T19:00Z,turn_down
two,2024-01-11T18:00Z,2024-01-11T20:00Z,turn_up
"""


@pytest.fixture(scope="module")
def workspace(tmp_path_factory):
    """Twenty homes for fifty days, with a different fault every ten."""
    kwh = np.random.default_rng(1).uniform(0.01, 0.03, (20, 50, 48))
    kwh[0, 11:20] = np.nan
    kwh[1, 11:20] = 0.02
    kwh[:10, 29] = np.nan
    kwh[:, 39] *= 10
    kwh[:, 45, 24:] = np.nan
    rows = pd.concat(readings(f"h{n}", FIRST, home.ravel()) for n, home in enumerate(kwh)).dropna()
    rows = pd.concat([rows, readings("h5", FIRST + timedelta(50), [0.02] * 48)])
    folder = tmp_path_factory.mktemp("gate")
    return load_workspace(folder / "home", write_portfolio(folder, readings=rows, events=EVENTS))


def verdict(workspace, last_day):
    day = FIRST + timedelta(last_day + 2)
    return run_gate(workspace, ForecastInputs(Marts.open(workspace), workspace.settings, day))


def test_a_sound_batch_passes_whatever_overlaps_or_comes_after_its_origin(workspace):
    found = verdict(workspace, 9)
    assert found.outcomes
    assert all(outcome.is_met for outcome in found.outcomes)
    assert found.suspended.empty


def test_a_few_bad_meters_are_suspended_and_listed(workspace):
    found = verdict(workspace, 19)
    found.raise_if_bad()
    assert found.suspended.values.tolist() == [
        ["h0", "no reading for 9 days", SILENT],
        ["h1", "stuck at one value for 7 days", STUCK],
    ]


@pytest.mark.parametrize(
    ("last_day", "cause"),
    [
        (29, r"(?s)2024-01-30.*\(freshness\). Not so for 10 of 20 meters, such as h0"),
        (39, "(?s)2024-02-09.*near their usual use"),
        (45, "(?s)2024-02-15.*no large gap"),
        (53, "freshness"),
    ],
)
def test_a_bad_batch_is_refused_with_its_cause(workspace, last_day, cause):
    with pytest.raises(BadInputError, match=cause):
        verdict(workspace, last_day).raise_if_bad()


def test_a_refused_run_logs_its_checks_and_page_and_stores_no_id(workspace, caplog, monkeypatch):
    for name in ("flexcast.progress", "flexcast.detail"):
        monkeypatch.setattr(logging.getLogger(name), "handlers", [caplog.handler])
        monkeypatch.setattr(logging.getLogger(name), "propagate", False)
        caplog.set_level(logging.INFO, name)
    run = Run.begin(workspace, "r1", FIRST + timedelta(31), Marts.open(workspace))
    with pytest.raises(BadInputError):
        check(run)
    summary, link, *checks = caplog.messages
    assert "7 of 9 checks passed" in summary
    assert link.endswith(":8080/data-docs/runs/r1-for-2024-02-01.html")
    assert sorted(line.split()[0] for line in checks) == ["failed"] * 2 + ["passed"] * 7
    page = workspace.home / "gx/uncommitted/data_docs/local_site/runs/r1-for-2024-02-01.html"
    assert "Not so for 10 of 20 meters" in page.read_text()
    stored = [run.folder / "checks.json", *(workspace.home / "gx").rglob("*.*")]
    assert [path for path in stored if path.is_file() and "h0" in path.read_text()] == []


def test_one_early_meter_does_not_make_a_whole_day(workspace):
    assert last_whole_day(workspace, Marts.open(workspace)) == FIRST + timedelta(49)
