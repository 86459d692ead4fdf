import json

import pandas as pd

from flexcast.commands.output import print_rows

ROWS = pd.DataFrame(
    {
        "unit_id": ["=1+1", "007\x1b[2J"],
        "ts": pd.to_datetime(["2024-06-01 01:00+01:00", None]),
        "kwh": [-0.5, float("nan")],
    }
)


def test_json_has_utc_times_and_nulls(capsys):
    print_rows(ROWS, "json")
    assert json.loads(capsys.readouterr().out) == [
        {"unit_id": "=1+1", "ts": "2024-06-01T00:00:00Z", "kwh": -0.5},
        {"unit_id": "007\x1b[2J", "ts": None, "kwh": None},
    ]


def test_csv_keeps_a_formula_as_text_and_a_negative_number_as_a_number(capsys):
    print_rows(ROWS, "csv")
    assert capsys.readouterr().out.splitlines()[1] == "'=1+1,2024-06-01T00:00:00Z,-0.5"


def test_a_table_passes_no_control_character_to_the_terminal(capsys):
    print_rows(ROWS, "table")
    assert capsys.readouterr().out.splitlines()[2] == "007 [2J"


def test_no_rows_are_an_empty_list(capsys):
    print_rows(ROWS[:0], "json")
    assert json.loads(capsys.readouterr().out) == []
