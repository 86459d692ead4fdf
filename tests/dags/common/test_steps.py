import runpy
import sys
from datetime import UTC, datetime, timedelta
from unittest.mock import Mock

import pytest

from storage.workspace import Workspace


@pytest.mark.parametrize(
    ("run_type", "days_ago", "tries", "clears", "is_missed"),
    [
        ("scheduled", 0, 1, 0, False),
        ("scheduled", 2, 1, 0, True),
        ("scheduled", 2, 2, 0, True),
        ("scheduled", 2, 2, 1, False),
        ("backfill", 2, 1, 0, False),
    ],
)
def test_an_earlier_days_run_is_made_only_if_a_person_asks(
    tmp_path, monkeypatch, run_type, days_ago, tries, clears, is_missed
):
    due = datetime.now(UTC) - timedelta(days_ago)
    dag_run = Mock(run_type=run_type, run_after=due, clear_number=clears)
    context = {"dag_run": dag_run, "ti": Mock(try_number=tries)}
    # The real Airflow would take over this process's logging as it is imported.
    for name in ("airflow.sdk", "airflow.sdk.exceptions"):
        monkeypatch.setitem(sys.modules, name, Mock(get_current_context=lambda: context))
    was_missed = runpy.run_module("dags.common.steps")["was_missed"]
    assert was_missed(Workspace.open(tmp_path, create=True)) == is_missed
