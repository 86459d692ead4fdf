"""Kinds of file, what surrounds a table, and the limits."""

import gzip
from datetime import datetime

import pandas as pd
import pytest

from pipelines.ingest.read import read_file
from storage.errors import BadInputError
from tests.pipelines.ingest.read.files import archive, csv, times, workbook

DAY = "2024-01-15"
CLEAN = csv("unit_id,ts,kwh", "007", times(DAY, 2), [0.25, 1.5])
HEADER, FIRST, SECOND = CLEAN.splitlines()


@pytest.mark.parametrize(
    "text",
    [
        f"Meter report\nPrinted,Monday\n\n{CLEAN}",
        f"{HEADER}\n\n{FIRST}\n,,\n{SECOND}\n\n",
        f"{CLEAN}Total,,1.75\n",
        f"{HEADER}\n{FIRST}\n{HEADER}\n{SECOND}\n",
        f"{HEADER}\n,,(kWh)\n{FIRST}\n{SECOND}",
        f"{HEADER}\n-,,-\n{FIRST}\n{SECOND}",
        f"{HEADER}\ntext,UTC,kWh\n{FIRST}\n{SECOND}",
        f",{HEADER},\n0,{FIRST},\n1,{SECOND},\n",
        CLEAN.replace(HEADER, " Meter ID , TIMESTAMP ,Consumption"),
    ],
    ids=[
        "titles",
        "empty",
        "totals",
        "joined",
        "units",
        "dashes",
        "bare-units",
        "index",
        "other-names",
    ],
)
def test_what_surrounds_the_rows_changes_nothing(read, text):
    found = read(text)
    assert found.rows.equals(read(CLEAN).rows)
    assert found.reasons == []


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-32"])
@pytest.mark.parametrize("unit_id", ["é1", "€", "Ærø", "O\u2019Neil"])
def test_a_short_file_keeps_its_letters_in_any_usual_encoding(read, encoding, unit_id):
    text = f"{HEADER}\n{FIRST}\n".replace("007", unit_id)
    assert read(text.encode(encoding))["unit_id"] == [unit_id]


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_an_accent_past_the_sample_is_never_garbled(read, refusal, monkeypatch, encoding):
    content = f"{CLEAN}{FIRST.replace('007', 'Zoë')}\n".encode(encoding)
    assert read(content)["unit_id"][-1] == "Zoë"
    monkeypatch.setattr("pipelines.ingest.read.files.opening.SAMPLE_BYTES", 64)
    assert "Set encoding" in refusal(content)


def test_text_in_two_encodings_is_not_garbled_quietly(read):
    row = f"{FIRST}\n".replace("007", "Zoë")
    assert "damaged text" in read(f"{CLEAN}{row}".encode() + row.encode("cp1252")).reasons[0]


@pytest.mark.parametrize("encoding", ["utf-16-le", "utf-16-be"])
def test_utf_16_needs_no_mark(read, encoding):
    assert read(CLEAN.encode(encoding)).rows.equals(read(CLEAN).rows)


@pytest.mark.parametrize("line_end", ["\r\n", "\r", "\r\r\n"])
def test_any_line_end_gives_the_same_rows(read, line_end):
    assert read(CLEAN.replace("\n", line_end)).rows.equals(read(CLEAN).rows)


def test_empty_lines_count_in_the_row_numbers_of_later_blocks(read, set_block_size):
    set_block_size(30)
    found = read(f"{HEADER}\n{FIRST}\n\n\n{SECOND}\n\n{FIRST}x\n")
    assert [row for row, _ in found.report.examples] == [7]


@pytest.mark.parametrize("block_chars", [1 << 16, 20])
def test_a_second_header_in_another_order_is_followed(read, set_block_size, block_chars):
    set_block_size(block_chars)
    text = f"ts,import,export\n{DAY} 00:00,1,0\nts,export,import\n{DAY} 00:30,0,2\n"
    assert read(text)["kwh"] == [1, 2]


@pytest.mark.parametrize(
    ("header", "stamp", "kwh"),
    [("Time (UTC),Import (kW)", "12:00", 1), ("Time (BST),Import (kWh)", "11:00", 2)],
)
def test_a_second_header_may_state_another_unit_or_clock(read, header, stamp, kwh):
    first = csv("Time (UTC),Import (kWh)", times("2024-07-15", 2), 2)
    found = read(first + csv(header, times("2024-07-15 12:00", 2), 2))
    assert (found["ts"][2], found["kwh"][2]) == (f"2024-07-15 {stamp}", kwh)


def test_titles_keep_their_meaning_beside_a_column_of_remarks(read):
    titles = "Meter,F-7,Remarks\nUnits,Wh,seen\nTimestamps,Interval end (UTC),seen\n"
    found = read(titles + csv("time,value,note", times("2024-07-15 12:30", 2), 500, "seen"))
    assert (found["unit_id"][0], found["ts"][0]) == ("F-7", "2024-07-15 12:00")
    assert found["kwh"] == [0.5, 0.5]


def test_titles_between_tables_name_their_meters_and_flows(read):
    table = csv("time,kwh", times(DAY, 2), 3)
    assert read(f"Meter: a\n{table}Meter: b\n{table}")["unit_id"] == list("aabb")
    assert read(f"{table}\nEinspeisung\n{csv('time,kwh', times(DAY, 2), 1)}")["kwh"] == [2, 2]


def test_a_table_of_daily_figures_below_is_left_out_and_named(read):
    found = read(f"{csv('Zeit,temp', times(DAY, 2), 4)}\nZeit,temp,rain\n{DAY},9,1\n")
    assert found["temp_c"] == [4, 4]
    assert "the table below row 3" in found.report.assumptions["left out"]


def test_the_cause_for_which_a_table_is_left_out_is_given_whole(read):
    below = f"time,status,No. of days\n{DAY},ok,1\n"
    found = read(f"{csv('time,kwh', times(DAY, 2), 4)}\n{below}")
    assert "'No. of days'" in found.report.assumptions["left out"]


def test_a_file_with_no_header_is_described_by_position(read):
    found = read(f"{FIRST}\n{SECOND}", header_row=0, columns={"unit_id": 1, "ts": 2, "kwh": 3})
    assert found.rows.equals(read(CLEAN).rows)


def test_an_unquoted_decimal_comma_is_not_cut_short(refusal):
    assert "4 cells under 3 headers" in refusal(CLEAN.replace(".", ","))


def test_an_open_quote_does_not_swallow_the_rows_below(refusal):
    assert "row 2: a quote" in refusal(f'{HEADER}\n"{FIRST}\n{SECOND}\n')


@pytest.mark.parametrize("orient", ["records", "columns", "split", "table"])
def test_json_as_data_frames_write_it(read, orient):
    rows = pd.DataFrame({"unit_id": "007", "ts": times(DAY, 2), "kwh": [0.25, 1.5]})
    assert read(rows.to_json(orient=orient), "readings.json").rows.equals(read(CLEAN).rows)


def test_json_is_the_same_wherever_a_block_ends(read, monkeypatch):
    rows = pd.DataFrame({"unit_id": "007", "ts": times(DAY, 2), "kwh": [0.25, 1.5]})
    monkeypatch.setattr("pipelines.ingest.read.files.records.BLOCK_CHARS", 7)
    assert read(rows.to_json(orient="records"), "readings.json").rows.equals(read(CLEAN).rows)


def test_a_workbooks_table_is_found_among_its_sheets(read, refusal):
    rows = [["MPAN", "Time", "kWh"], [1900000000001, datetime.fromisoformat(f"{DAY} 09:00"), 1]]
    found = read(workbook(Notes=[["Account", "7"], ["Sent", "Monday"]], Data=rows), "book.xlsx")
    assert (found["unit_id"], found["ts"]) == (["1900000000001"], [f"{DAY} 09:00"])
    sent = [rows[0], [*rows[1][:2], 0.25]]
    both = read(workbook(Afname=rows, Injectie=sent), "book.xlsx")
    assert (both["kwh"], both.report.description["columns"]) == ([0.75], {})
    assert read(workbook(Export=sent), "book.xlsx")["kwh"] == [0.25]
    assert "another value" in refusal(workbook(First=rows, Second=sent), "book.xlsx")


def test_each_file_of_an_archive_is_a_meter(read):
    text = csv("time,kwh", times(DAY, 1), 1)
    packed = archive({"x/a.csv": text, "x/b.csv": text, "__MACOSX/._a.csv": "?", "README.txt": "?"})
    assert read(packed, "meters.zip")["unit_id"] == ["a", "b"]


def test_one_bad_file_refuses_its_archive_by_name(refusal):
    assert "'b.csv': it is empty" in refusal(archive({"a.csv": CLEAN, "b.csv": ""}), "meters.zip")


@pytest.mark.parametrize("block_bytes", [64, 97, 256])
def test_rows_are_the_same_wherever_a_block_ends(read, set_block_size, block_bytes):
    stamps = times("2024-10-26 23:00", 12, "Europe/London")
    text = csv("unit_id,ts,kwh,note", "Zoë", stamps, [1, 2, "x", 3] * 3, '"two\nlines"')
    text = text.replace("\n", "\r\n")
    whole = read(text)
    set_block_size(block_bytes)
    assert read(text).rows.equals(whole.rows)
    assert [row for row, _ in read(text).report.examples] == [6, 14, 22]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: f"{CLEAN}{'9' * (2 << 20)}\n", "row 4: the line is longer than the limit"),
        (lambda: f"{HEADER}{',x' * 2000}\n{FIRST}\n", "the limit is 2,000"),
        (lambda: "[" * 100_000, "nested too deep"),
        (lambda: '[{"ts": 1}, {"ts": 2},', "JSON is broken"),
        (lambda: '{"a":' * 5000 + "1" + "}" * 5000, "nested too deep"),
        (lambda: "<a>" * 40, "nested more than 32"),
        (lambda: '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>', "XML entities"),
        (lambda: gzip.compress(gzip.compress(CLEAN.encode())), "archive inside an archive"),
        (lambda: workbook(A=[*[[]] * 20_000, [*[None] * 1_500, 1]]), "20,000,000 cells"),
        (lambda: b"\xd0\xcf\x11\xe0" + bytes(100), "Save it as xlsx"),
        (lambda: '// exported\n[{"ts": 1}]', "before the JSON"),
        (lambda: "", "empty"),
        (lambda: HEADER, "no rows"),
    ],
)
def test_a_file_past_a_limit_is_refused_with_the_cause(refusal, content, cause):
    assert cause in refusal(content(), "readings.csv")


@pytest.mark.parametrize("pack", [gzip.compress, lambda content: archive({"a.csv": content})])
def test_an_archive_may_not_unpack_without_end(refusal, monkeypatch, pack):
    monkeypatch.setattr("pipelines.ingest.read.files.opening.FREE_UNPACKED_BYTES", 1000)
    assert "200 times its size" in refusal(pack(b"\n" * 1_000_000))


def test_a_refused_file_leaves_nothing_behind(tmp_path):
    path = tmp_path / "readings.csv"
    path.write_text(csv(HEADER, "a", times(DAY, 3), [1, "x", "y"]))
    with pytest.raises(BadInputError, match=r"readings\.csv, row 3: kwh 'x' .* 2 of 3 rows"):
        read_file(path, tmp_path / "out.parquet", table=None, timezone="UTC")
    assert list(tmp_path.iterdir()) == [path]
