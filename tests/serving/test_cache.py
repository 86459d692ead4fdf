"""A cached answer is never given to a key with other scopes, or after its runs are replaced."""

from datetime import date

import pandas as pd
import pytest

from storage.serving.keys import Keys
from storage.serving.publications import ServingDatabase
from storage.serving.schema import PUBLISHED, released_runs
from storage.workspace import Workspace
from tests.serving.curious import api_of

DAY = date(2024, 6, 2)
CELL = {"gsp_group": "_A", "gsp": "a", "zone": "z", "asset_class": "ev"}


def publish(serving, run_id, job, table, **values):
    rows = pd.DataFrame([CELL | values]).reindex(columns=PUBLISHED[table].columns.keys()[1:])
    serving.start_run(run_id, job)
    serving.publish(run_id, DAY, {table: rows})


def publish_homes(serving, run_id, homes):
    counts = {"units": homes, "homes": homes, "forecast_homes": homes, "missing_homes": 0}
    publish(serving, run_id, "daily", "places", kwh=[1.0] * 48, **counts)


@pytest.fixture
def serving(tmp_path):
    return ServingDatabase(Workspace.open(tmp_path, create=True))


def test_a_small_group_that_one_key_has_seen_is_still_withheld_from_another(serving, tmp_path):
    publish_homes(serving, "first", 1)
    api = api_of(tmp_path, "aggregates", "homes")
    other = {"Authorization": f"Bearer {Keys(serving).create('other', ['aggregates'], 1)}"}
    for _ in range(2):
        assert len(api.get("/v1/demand").json()["data"]) == 48
        assert api.get("/v1/demand", headers=other).json()["data"] == []


def test_intraday_rows_follow_the_daily_run_that_is_served_and_release_it(serving, tmp_path):
    now = pd.Timestamp(DAY, tz="UTC")
    publish(serving, "live", "intraday", "intraday", ts=now, as_of=now, live_homes=500)
    api = api_of(tmp_path, "aggregates")
    for run_id, homes, rows in [("first", 500, 1), ("second", 1, 0)]:
        publish_homes(serving, run_id, homes)
        assert len(api.get("/v1/intraday").json()["data"]) == rows
        assert (run_id,) in serving.rows(released_runs.select())
