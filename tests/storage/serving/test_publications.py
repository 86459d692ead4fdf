from datetime import date

import pandas as pd
import pytest
import sqlalchemy as sa

from storage.errors import BadInputError
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

DAY = date(2024, 6, 2)
TS = pd.Timestamp("2024-06-01 23:00Z")


@pytest.fixture
def serving(tmp_path):
    serving = ServingDatabase(Workspace.open(tmp_path, create=True))
    for run_id in ("first", "second"):
        serving.start_run(run_id, "daily")
    return serving


def demand(*kwh):
    names = {"gsp_group": "'); drop table runs; --", "asset_class": "ev", "model_version": "v1"}
    return {"demand": pd.DataFrame({"ts": TS, "kwh": kwh, **names})}


def served(serving):
    return serving.read("demand", DAY)[["run_id", "ts", "kwh"]].values.tolist()


def test_a_second_run_supersedes_the_first(serving):
    serving.publish("first", DAY, demand(1.0))
    serving.publish("second", DAY, demand(2.0))
    assert served(serving) == [["second", TS, 2.0]]
    assert list(serving.runs()["status"]) == ["superseded", "published"]


def test_a_slow_run_does_not_replace_one_that_started_later(serving):
    serving.publish("second", DAY, demand(2.0))
    assert not serving.publish("first", DAY, demand(1.0))
    assert served(serving) == [["second", TS, 2.0]]


def test_a_retried_publication_makes_no_duplicates(serving):
    for _ in range(2):
        serving.publish("first", DAY, demand(1.0))
    assert served(serving) == [["first", TS, 1.0]]


def test_a_publication_that_fails_halfway_leaves_the_last_one_whole(serving):
    serving.publish("first", DAY, demand(1.0))
    with pytest.raises(sa.exc.IntegrityError):
        serving.publish("second", DAY, demand(2.0, 2.0))
    assert served(serving) == [["first", TS, 1.0]]


def test_a_database_from_a_newer_release_is_refused(serving):
    with serving.writer.begin() as connection:
        connection.exec_driver_sql("update flexcast_version set version_num = '9999'")
    with pytest.raises(BadInputError, match="newer flexcast"):
        ServingDatabase(serving.workspace)
