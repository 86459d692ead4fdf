"""Describing a form once, and what `read` and ingest make of files and folders."""

import pytest

from pipelines.ingest.loading import ingest
from storage.raw import RawLake
from storage.workspace import Workspace
from tests.pipelines.ingest.read.files import csv, times
from tests.support import command

DAY = "2024-01-15"
ONE_METER = csv("time,kwh", times(DAY, 2), [1, 2])
ODD = "Zähler;Zeit;Wert\n007;2024|07|15 12h15;250\n007;2024|07|15 12h30;500\n"
DESCRIBED = """
[forms.stadtwerke]
files = "sw_*.csv"
columns = { unit_id = "Zähler", ts = "Zeit", kwh = "Wert" }
date_format = "%Y|%m|%d %Hh%M"
clock = "Europe/Berlin"
stamp = "end"
unit = "Wh"
"""


@pytest.fixture
def write(tmp_path):
    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
        return path

    return write


@pytest.fixture
def workspace(tmp_path, write):
    write("home/flexcast.toml", DESCRIBED)
    return Workspace.open(tmp_path / "home", create=True)


@pytest.fixture
def read_command(workspace):
    return lambda *more: command("read", *more, "--home", workspace.home, "--format", "json")


def loaded(workspace, column):
    return list(RawLake(workspace).latest("readings").sort_values(["unit_id", "ts"])[column])


def test_a_described_form_is_found_by_its_pattern_or_its_name(read_command, write):
    rows = read_command(write("sw_july.csv", ODD)).rows
    assert rows.iloc[0].to_dict() == {"unit_id": "007", "ts": "2024-07-15T10:00:00Z", "kwh": 0.25}
    assert read_command(write("other.csv", ODD), "--form", "stadtwerke").rows.equals(rows)
    assert read_command(write("other.csv", ODD)).code == 2


def test_an_option_outranks_the_described_form(read_command, write):
    assert list(read_command(write("sw_1.csv", ODD), "--set", "unit=W").rows["kwh"]) == [
        0.0625,
        0.125,
    ]


def test_a_saved_form_reads_any_file_with_its_headers(read_command, write):
    text = csv("Kiedy,Ile,Ile 2", times(DAY, 2), 250, 500)
    options = ["--set", "columns.kwh=Ile + Ile 2", "--set", "unit=Wh"]
    first = read_command(write("a.csv", text), *options, "--save", "polish")
    assert list(first.rows["kwh"]) == [0.75, 0.75]
    again = read_command(write("b.csv", text))
    assert (list(again.rows["unit_id"]), list(again.rows["kwh"])) == (["b", "b"], [0.75, 0.75])
    assert "clock: wall clock in Europe/London (assumed" in again.err
    assert read_command(write("c.csv", ONE_METER)).rows["kwh"].tolist() == [1, 2]
    assert "already a form" in read_command(write("b.csv", text), "--save", "polish").err


def test_loading_uses_the_described_form(workspace, write):
    ingest(workspace, [write("in/readings/sw_1.csv", ODD).parents[1]])
    assert loaded(workspace, "kwh") == [0.25, 0.5]


@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        (["--set", "clok=utc"], "clok is not an option"),
        (["--set", "clock=Mars"], "use utc"),
        (["--set", "columns.kwh=energy"], "Choose one of 'time', 'kwh'"),
        (["--form", "acme"], "Choose from stadtwerke"),
        (["--table", "reading"], "Choose from units"),
    ],
)
def test_a_wrong_option_names_the_right_ones(read_command, write, options, remedy):
    result = read_command(write("a.csv", ONE_METER), *options)
    assert (result.code, result.out) == (2, "")
    assert remedy in result.err


def test_read_says_what_it_assumed_apart_from_the_rows(read_command, write):
    result = read_command(write("a.csv", f"{ONE_METER}{DAY} 01:00,oops\n"))
    assert len(result.rows) == 2
    for said in ("2 rows of readings kept, 1 quarantined", "form:", "clock:", "unit:", "stamp:"):
        assert said in result.err
    assert "row 4: kwh 'oops' is not a number" in result.err


def test_loading_says_why_rows_were_quarantined(workspace, write):
    ingested = ingest(workspace, [write("a.csv", f"{ONE_METER}{DAY} 01:00,4294967.295\n")])
    assert "a.csv, row 4 quarantined: above the unit's ceiling" in ingested.details()[-1]


def test_the_same_bytes_are_another_meter_only_if_the_name_is_the_id(workspace, write):
    assert ingest(workspace, [write(name, ONE_METER) for name in ("a.csv", "b.csv")]).repeats == 0
    assert ingest(workspace, [write("copy/a.csv", ONE_METER)]).repeats == 1
    titled = f"Meter: c\n{ONE_METER}"
    assert ingest(workspace, [write(name, titled) for name in ("c.csv", "d.csv")]).repeats == 1
    assert set(loaded(workspace, "unit_id")) == {"a", "b", "c"}


def test_options_once_given_hold_until_others_are(workspace, write):
    path = write("in/readings/a.csv", csv("time,value", times(DAY, 2), [1, 2]))
    ingest(workspace, [path], overrides={"unit": "Wh"})
    assert ingest(workspace, [path.parents[1]]).repeats == 1
    assert loaded(workspace, "kwh") == [0.001, 0.002]
    ingest(workspace, [path], overrides={"unit": "kW"})
    assert loaded(workspace, "kwh") == [0.5, 1]


def test_a_file_that_fails_late_loads_nothing_and_blocks_no_other(workspace, write, set_block_size):
    set_block_size(256)
    bad = write("in/a.csv", csv("time,kwh", times(DAY, 100), 1) + "\0")
    write("in/b.csv", ONE_METER)
    (refusal,) = ingest(workspace, [bad.parent]).refusals
    assert "a.csv" in refusal
    assert loaded(workspace, "unit_id") == ["b", "b"]


def test_a_folders_hidden_copies_are_left_and_an_unreadable_table_is_named(workspace, write):
    for name in ("a.csv", ".ipynb_checkpoints/old.csv", "~$a.xlsx", "README.txt"):
        write(f"in/readings/{name}", ONE_METER)
    (refusal,) = ingest(workspace, [write("in/events.xls", "\0\1").parent]).refusals
    assert "events.xls" in refusal
    assert loaded(workspace, "unit_id") == ["a", "a"]
