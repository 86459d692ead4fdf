import json
from datetime import timedelta
from importlib import import_module

import pytest
from alembic.migration import MigrationContext
from alembic.operations import Operations

import flexcast
from flexcast.summary import summarise_day
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from tests.serving.curious import STUCK, SUSPENDED
from tests.support import LAST_DAY, command

pytestmark = pytest.mark.slow

DAY, SAID = LAST_DAY + timedelta(2), f"lack {SUSPENDED} homes"


def test_every_route_that_gives_a_short_total_says_so(client):
    api = client("all")
    event = {"start": f"{DAY}T17:00Z", "duration_hours": 2, "direction": "turn_down"}
    answers = [
        *(api.get(f"/v1/{name}") for name in ("demand", "band", "flexibility", "limits")),
        *(api.get(f"/v1/{name}") for name in ("history", "intraday")),
        *(api.post(f"/v1/{name}", json=event) for name in ("flexibility", "firm")),
    ]
    for answer in (each.json() for each in answers):
        assert (answer["run"]["missing_homes"], answer["run"]["flags"]) == (SUSPENDED, [])
        assert SAID in answer["notes"][0]
    assert f"{SUSPENDED} in north" in api.get("/v1/demand?by=zone").json()["notes"][0]
    assert api.get("/v1/demand?location=_A").json()["notes"] == []
    as_csv = api.get("/v1/demand?location=_C&format=csv")
    assert f"lack {STUCK} homes" in as_csv.headers["X-Flexcast-Notes"]
    assert sum(row["missing_homes"] for row in api.get("/v1/assets").json()["data"]) == SUSPENDED


def test_every_command_that_gives_a_short_total_says_so(home):
    bid = ["bid", "--window", "17:00-19:00", "--home", home]
    assert SAID in json.loads((home / "watched.json").read_text())["progress"]
    assert SAID in summarise_day(Workspace.open(home), DAY)
    for table in ("demand", "flexibility", "intraday"):
        assert SAID in command("show", table, "--home", home).err
    assert SAID in command(*bid).err
    assert "lack" not in command(*bid, "--location", "_A").err
    with pytest.warns(UserWarning, match=SAID):
        flexcast.open(home).table("demand")


def test_a_publication_from_before_the_count_gains_it(home):
    workspace = Workspace.open(home)
    before = ServingDatabase(workspace).read("assets", DAY)
    with ServingDatabase(workspace).writer.begin() as connection:
        for table in ("places", "assets", "runs"):
            connection.exec_driver_sql(f"alter table {table} drop column missing_homes")
        with Operations.context(MigrationContext.configure(connection)):
            import_module("storage.serving.migrations.versions.0003_missing_homes").upgrade()
    serving = ServingDatabase(workspace)
    assert serving.read("assets", DAY).equals(before)
    assert [serving.record(job)["missing_homes"] for job in ("daily", "intraday")] == [
        SUSPENDED
    ] * 2
