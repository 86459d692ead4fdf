import pytest

from features.calendar import DAY
from pipelines.outcome import start_run
from pipelines.reschedule import reschedule
from storage.marts import Marts
from storage.runs import Run
from storage.workspace import Workspace
from tests.support import LAST_DAY, command

pytestmark = pytest.mark.slow


def test_a_car_waits_for_the_night_unless_its_driver_leaves_soon(client, home):
    units = Marts.open(Workspace.open(home)).table("units")
    car = units.query("asset_class == 'ev' and not is_control")["unit_id"].min()
    api, at = client("homes"), f"{LAST_DAY + DAY}T18:10:00Z"

    def post(**body):
        return api.post("/v1/plug-ins", json={"unit_id": car, "at": at} | body)

    plan = post().json()
    assert plan["pauses"][0]["start"] == at
    assert plan["expected_saving"] > 0
    assert 0 < plan["short_chance"] < 0.1
    shown = command("plug-in", car, "--at", at, "--home", home, "--format", "json").rows
    assert shown.to_dict("records") == [pause | {"action": "pause"} for pause in plan["pauses"]]

    assert post(leaves_at=f"{LAST_DAY + DAY}T21:00+01:00", kwh=20).json()["pauses"] == []
    assert "no prices" in post(at="2030-01-01T00:00Z").json()["notes"][0]
    assert "leave after" in post(leaves_at=at).json()["error"]["message"]
    assert post(unit_id="home-000001").status_code == 422


def test_a_later_schedule_is_served_but_not_beside_the_first_without_metered(client, home):
    workspace, day = Workspace.open(home), LAST_DAY + 2 * DAY
    run = Run.begin(workspace, start_run(workspace, "schedule"), day, Marts.open(workspace))
    reschedule(run, workspace.calendar.at(day - DAY))
    for scopes, is_later in [
        (["aggregates"], False),
        (["aggregates", "metered"], True),
        (["all"], True),
    ]:
        for route in ("schedules", "offers?of=aggregates"):
            answer = client(*scopes).get(f"/v1/{route}").json()
            assert (answer["run"]["run_id"] == run.id) == is_later
    assert answer["data"]
    for table in ("aggregates", "schedules"):
        assert set(command("show", table, "--home", home, "--format", "json").rows["run_id"]) == {
            run.id
        }
