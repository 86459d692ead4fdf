from datetime import date, timedelta
from types import SimpleNamespace

import pandas as pd
import pytest

from pipelines.inputs import latest
from storage.workspace import Workspace

FIRST = date(2024, 1, 1)


@pytest.mark.parametrize(
    ("meters", "later", "last"),
    [
        (60, {27_000: 60, 27_001: 60}, 39),  # in 2097, from before such rows were quarantined
        (60, {200: 1}, 39),
        (60, {200: 1, 201: 1, 400: 2}, 39),
        (3, {60: 1}, 39),
        (1, {200: 1}, 39),
        (60, {60: 55}, 60),  # after an outage
        (60, {200: 55, 201: 55}, 201),
        (60, dict.fromkeys(range(200, 207), 2), 206),  # a new and smaller portfolio
    ],
)
def test_a_lone_far_day_does_not_move_the_calendar(tmp_path, monkeypatch, meters, later, last):
    whole = pd.Series(dict.fromkeys(range(40), meters) | later)
    starts = sorted({FIRST + timedelta(day - day % 7) for day in whole.index})
    whole.index = pd.Timestamp(FIRST) + pd.to_timedelta(whole.index, "D")
    monkeypatch.setattr(latest, "_whole_days", lambda _, a, b, __: whole[str(a) : str(b)])
    marts = SimpleNamespace(range_starts=starts, shards=[0], version=SimpleNamespace(range_days=7))
    workspace = Workspace.open(tmp_path, create=True)
    assert latest.last_whole_day(workspace, marts) == FIRST + timedelta(last)
