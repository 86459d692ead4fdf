import os
import re
import subprocess
import sys
from unittest import mock

import pytest
import typer

from flexcast.cli import app
from flexcast.commands.demo import fresh_demo_workspace
from tests.support import cold_process, command


@pytest.mark.parametrize(
    ("module", "unwanted"),
    [
        ("flexcast.cli", {"numpy", "pandas", "airflow"}),
        ("studies.bids.rows", {"lightgbm", "sklearn", "mlflow", "scipy.stats", "scipy.optimize"}),
    ],
)
def test_the_command_line_and_a_bid_import_no_library_that_they_do_not_need(module, unwanted):
    code = f"import sys, {module}; print(*{unwanted} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["show", "demand"], "no workspace"),
        (["run"], "no workspace"),
        (["run", "--data", "nowhere"], "does not exist"),
        (["run", "--date", "4/12/2013"], "not a date"),
        (["load", ".", "--timezone", "Mars"], "not a time zone"),
    ],
)
def test_bad_input_exits_with_two_and_names_the_cause(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    result = command(*arguments)
    assert (result.code, result.out) == (2, "")
    assert cause in result.err
    assert not any(tmp_path.iterdir())


def test_every_command_and_parameter_has_help():
    commands = [typer.main.get_command(app)]
    for each in commands:
        commands += getattr(each, "commands", {}).values()
        for described in (each, *each.params):
            assert (described.help or "").endswith("."), (each.name, described.name)


@pytest.mark.parametrize("arguments", [[], ["payments", "release"], ["bid"]])
def test_help_shows_no_python_type_beside_an_option(arguments):
    shown = command(*arguments, "--help").out
    assert "Show this message" in shown
    assert not re.search("<(bool|int|float|str|list)", shown)


def test_a_command_takes_only_its_own_part_of_the_shared_options():
    assert "No such option" in command("loads", "--timezone", "UTC").err


def test_an_option_outranks_a_variable_and_does_not_become_one(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEXCAST_TIMEZONE", "Europe/Paris")
    path = tmp_path / "readings.csv"
    path.write_text("unit_id,ts,kwh\na,2024-01-14 12:00,0.1\na,2024-01-14 12:30,0.2\n")
    result = command("read", path, "--set", "clock=wall", "--timezone", "Asia/Tokyo")
    assert "2024-01-14T03:00:00Z" in result.out, result.err
    assert os.environ["FLEXCAST_TIMEZONE"] == "Europe/Paris"


@pytest.mark.slow
def test_a_job_gives_airflow_its_options_as_text(tmp_path):
    shared = "--home", tmp_path / "home", "--data", tmp_path
    with mock.patch("flexcast.services.embedded.run_dags") as run_dags:
        command("run", "--date", "2025-02-04", "--country", "NO", *shared)
        command("refresh", "--as-of", "2025-02-04T14:00Z", *shared)
    daily, intraday = run_dags.call_args_list
    data = {"data": str(tmp_path)}
    assert daily.args[0].environment()["FLEXCAST_COUNTRY"] == "NO"
    assert daily.kwargs == {"flexcast_daily": data | {"date": "2025-02-04", "reselect": False}}
    assert intraday.kwargs == {"flexcast_intraday": data | {"as_of": "2025-02-04T14:00:00+00:00"}}


def test_the_demo_and_its_tasks_see_nothing_of_a_real_workspace(tmp_path, monkeypatch):
    monkeypatch.setenv("FLEXCAST_HOME", str(tmp_path / "real"))
    monkeypatch.setenv("FLEXCAST_DATABASE_URL", f"sqlite:///{tmp_path}/real.db")
    workspace = fresh_demo_workspace(tmp_path / "demo")
    assert workspace.settings.database_url is None
    variables = {name: text for name, text in workspace.environment().items() if "FLEXCAST" in name}
    assert variables == {"FLEXCAST_HOME": str(tmp_path / "demo")}


def test_a_second_demo_starts_afresh(tmp_path):
    fresh_demo_workspace(tmp_path)
    (tmp_path / "serving.db-wal").touch()
    (tmp_path / "portfolio").mkdir()
    fresh_demo_workspace(tmp_path)
    assert not {"serving.db-wal", "portfolio"} & {path.name for path in tmp_path.iterdir()}


def test_the_demo_will_not_erase_a_folder_that_is_not_its_own(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert command("demo", "--home", tmp_path).code == 2
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.slow
def test_ids_in_any_script_print_in_an_ascii_locale(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text("unit_id,ts,kwh\nZoë,2024-01-14T00:00Z,0.1\nZoë,2024-01-14T00:30Z,0.2\n")
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    result = cold_process("read", path, "--format", "csv", **ascii_only)
    assert result.out.count("Zoë") == 2, result.err
