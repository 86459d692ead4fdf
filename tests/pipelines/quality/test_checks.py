"""The stored suites, as a user changes them, and their Data Docs."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import pytest

from pipelines.ingest.scale import WrongScale
from pipelines.quality.checks import run_checks
from pipelines.quality.data_docs.history import forget_units, prune_data_docs
from pipelines.quality.gate import record_wrong_scale
from pipelines.quality.project import great_expectations
from storage.errors import BadInputError
from storage.sandbox import sandbox
from storage.workspace import Workspace

pytestmark = pytest.mark.slow

SITE = "gx/uncommitted/data_docs/local_site"
STALE = {"runs": pd.DataFrame({"age_days": [9], "unit_id": ["<b>home-7"]})}


@pytest.fixture
def workspace(tmp_path):
    workspace = Workspace.open(tmp_path / "home", create=True)
    assert statuses(workspace) == ["failed"]
    return workspace


def statuses(workspace, run_name=None):
    return sorted(each.status for each in run_checks(workspace, STALE, run_name)[0])


def edit(workspace, change):
    path = workspace.home / "gx/expectations/runs.json"
    change(suite := json.loads(path.read_bytes()))
    path.write_text(json.dumps(suite))


def test_a_setting_loosens_a_stored_check(workspace, monkeypatch):
    monkeypatch.setenv("FLEXCAST_QUALITY__MAX_RUNS_AGE_DAYS", "9")
    assert statuses(Workspace.open(workspace.home)) == ["passed"]


def test_edits_through_the_library_and_by_hand_survive_a_move(workspace, tmp_path):
    gx = great_expectations()
    suite = gx.get_context(project_root_dir=workspace.home).suites.get("runs")
    suite.expectations[0].max_value = 30
    suite.expectations[0].save()
    suite.add_expectation(
        gx.expectations.ExpectColumnValuesToMatchRegex(
            column="unit_id", regex="^[0-9]+$", severity="warning"
        )
    )
    assert statuses(workspace, "first") == ["passed", "warning"]
    moved = Workspace.open(shutil.move(workspace.home, tmp_path / "moved"))
    added = {"type": "expect_column_values_to_not_be_null", "kwargs": {"column": "colour"}}
    edit(moved, lambda suite: suite["expectations"].append(added))
    outcomes, notes = run_checks(moved, STALE, "second")
    found = {each.status: each.found for each in outcomes}
    assert (set(found), notes) == ({"passed", "warning", "failed"}, [])
    assert re.search("could not run.*colour", found["failed"])
    assert "home-7" in found["warning"]
    assert not any("home-7" in path.read_text() for path in moved.home.glob("gx/**/*.json"))
    with sandbox(moved) as copy:
        assert statuses(copy, "rehearsal") == ["failed", "passed", "warning"]
    assert sorted(path.stem for path in (moved.home / SITE).glob("runs/*")) == ["first", "second"]


def test_an_emptied_suite_says_what_it_lacks_and_a_deleted_one_comes_back(workspace):
    edit(workspace, lambda suite: suite["expectations"].clear())
    outcomes, (note,) = run_checks(workspace, STALE, "empty")
    assert (outcomes, "no longer checks that: Some device" in note) == ([], True)
    (workspace.home / "gx/expectations/runs.json").unlink()
    assert statuses(workspace, "again") == ["failed"]


def test_a_damaged_suite_is_named(workspace):
    path = workspace.home / "gx/expectations/runs.json"
    sound = path.read_text()
    for text in (
        sound[:-9],
        "[]",
        sound.replace("expect_column_min", "expect_nothing"),
        sound.replace("max_value", "most"),
        sound.replace("critical", "grave"),
        sound.replace("max_runs_age_days", "unknown"),
    ):
        path.write_text(text)
        with pytest.raises(BadInputError, match=r"expectations/runs\.json cannot be used"):
            run_checks(workspace, STALE, "damaged")


def test_pages_keep_text_as_text_and_need_nothing_outside(workspace):
    edit(workspace, lambda suite: suite["expectations"][0].update(description="<script>x"))
    statuses(workspace, "one")
    record_wrong_scale(workspace, [WrongScale(Path("<script>home-7.csv"), "a", "b")], "two")
    pages = list((workspace.home / SITE).rglob("*.html"))
    assert len(pages) == 7
    for page in pages:
        text = page.read_text()
        assert not re.search(r"<script|src=|url\(|\$\{", text)
        links = set(re.findall('href="([^"]*)"', text)) - {"data:,"}
        assert all((page.parent / unquote(link)).is_file() for link in links)
    assert sum("&lt;script&gt;" in page.read_text() for page in pages) == 5
    forget_units(workspace, ["home-7"])
    left = [path for path in (workspace.home / "gx").rglob("*") if path.is_file()]
    assert not any("home-7" in path.read_text() for path in left)
    assert re.findall(r'"runs/(.*)\.html', (workspace.home / SITE / "index.html").read_text()) == [
        "one"
    ]


def test_each_run_has_one_entry_until_it_is_pruned(workspace):
    def listed():
        index = (workspace.home / SITE / "index.html").read_text()
        return sorted(re.findall(r'"runs/(.*)\.html', index))

    with ThreadPoolExecutor() as pool:
        list(pool.map(lambda name: statuses(workspace, name), ["new", "old", "new"]))
    assert (listed(), prune_data_docs(workspace)) == (["new", "old"], 0)
    long_ago = f"{datetime.now(UTC) - timedelta(91):%Y%m%dT%H%M%S.%fZ}"
    for folder in list(workspace.home.glob("gx/**/runs/old/*Z")):
        folder.rename(folder.with_name(long_ago))
    assert (prune_data_docs(workspace), listed()) == (1, ["new"])
    assert list(workspace.home.glob("gx/**/old*")) == []
