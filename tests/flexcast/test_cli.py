import os
import subprocess
import sys

import pytest

from tests.support import command, process


def test_the_command_line_imports_no_heavy_library():
    code = "import sys, flexcast.cli; print(*{'numpy', 'pandas', 'airflow'} & set(sys.modules))"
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


def test_the_demo_will_not_erase_a_folder_that_is_not_its_own(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    assert command("demo", "--home", tmp_path).code == 2
    assert (tmp_path / "notes.txt").exists()


def test_ids_in_any_script_print_in_an_ascii_locale(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text("unit_id,ts,kwh\nZoë,2024-01-14T00:00Z,0.1\nZoë,2024-01-14T00:30Z,0.2\n")
    ascii_only = {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    result = process("read", path, "--format", "csv", env=os.environ | ascii_only)
    assert result.out.count("Zoë") == 2, result.err
