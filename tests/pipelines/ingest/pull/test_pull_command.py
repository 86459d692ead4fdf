import os
import subprocess
import sys

import pytest

from pipelines.ingest.pull import sources
from storage.errors import BadInputError
from storage.marts import Marts
from tests.pipelines.ingest.pull.servers import (
    KEY,
    Elexon,
    Neso,
    Octopus,
    Reply,
    at,
    day,
    half_hours,
    open_meteo,
)
from tests.pipelines.ingest.pull.services.test_neso import requirement
from tests.support import command

METER = '[[pull.octopus.meters]]\nunit_id = "{}"\nmpan = 1200000000001\nserial = "21L1"\n'
QUERY = '[pull.sql.crm]\ntable = "readings"\nquery = "{}"\n'


@pytest.mark.slow
def test_what_arrives_reaches_the_marts_though_one_service_is_down(configured, serve, monkeypatch):
    weather = serve(open_meteo).url
    workspace = configured(f"""
        [pull.elexon]
        url = "{serve(lambda request: Reply(503)).url}"
        [pull.neso]
        url = "{serve(Neso(requirement(day(1), "17:00", 2))).url}"
        [pull.open_meteo]
        places = [{{latitude = 51.5, longitude = -0.1}}]
        forecast_url = "{weather}/forecast"
        history_url = "{weather}/archive"
        past_forecasts_url = "{weather}/previous"
        [pull.octopus]
        url = "{serve(Octopus({"1200000000001": half_hours(at(-2, "10:00"), [0.25] * 8)})).url}"
        {METER.format("a")}""")
    monkeypatch.setenv("FLEXCAST_SECRET_OCTOPUS", KEY)
    result = command("pull", "--home", workspace.home)
    assert result.code == 1
    assert "Not pulled in full: elexon." in result.err
    marts = Marts.open(workspace)
    assert marts.days("unit_days", day(-3), day(0))["total_kwh"].to_pylist() == [2.0]
    assert list(marts.table("events")["status"]) == ["called"]
    assert marts.table("weather")["ts"].max() == at(9, "23:00")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["octopus"], "Choose from elexon"), (["--to", "2025-01-01"], "--to needs a --from")],
)
def test_a_wrong_argument_is_refused_before_anything_is_asked(configured, serve, arguments, cause):
    server = serve(Elexon())
    workspace = configured(f'[pull.elexon]\nurl = "{server.url}"')
    result = command("pull", *arguments, "--home", workspace.home)
    assert (result.code, server.requests) == (2, [])
    assert cause in result.err


def test_nothing_is_pulled_unless_the_settings_ask(configured):
    workspace = configured("")
    assert sources(workspace.settings) == []
    assert "nothing to pull" in command("pull", "--home", workspace.home).err


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ('[pull.octopus]\nexport_tariff = "outgoing"', "a whole tariff code"),
        ('[pull.octopus]\nurl = "http://example.invalid"\n' + METER.format("a"), "only over https"),
        ('[pull.neso]\nurl = "https://me:hunter2@example.invalid"', "no password"),
        (METER.format("a") + METER.format("b"), "each mpan one unit_id"),
        (METER.format("a") + 'secret = "sk_live_hunter2X"', "not the secret itself"),
        (QUERY.format("select 1"), "set clock"),
        (QUERY.format("select :since") + 'clock = "utc"', "both :since and :until"),
    ],
)
def test_unsafe_or_ambiguous_settings_are_refused(configured, settings, cause):
    with pytest.raises(BadInputError, match=cause) as raised:
        configured(settings)
    assert "hunter2" not in str(raised.value)


def test_a_paid_weather_plan_has_hosts_of_its_own(configured):
    settings = '[pull.open_meteo]\nsecret = "open_meteo"\nplaces = [{latitude = 1, longitude = 1}]'
    url = configured(settings).settings.pull.open_meteo.history_url
    assert url == "https://customer-archive-api.open-meteo.com/v1/archive"


@pytest.mark.slow
def test_a_secret_comes_from_the_environment_or_else_an_airflow_connection(tmp_path):
    variables = {
        "AIRFLOW_HOME": str(tmp_path),
        "AIRFLOW_CONN_FLEXCAST_A": '{"conn_type": "generic", "password": "from airflow"}',
        "FLEXCAST_SECRET_B": "from a variable",
    }
    script = "from pipelines.ingest.pull import from_airflow as f; print(list(map(f, 'abc')))"
    said = subprocess.check_output([sys.executable, "-c", script], env=os.environ | variables)
    assert said.decode().splitlines()[-1] == "['from airflow', 'from a variable', None]"
