"""Random tables come back equal from every form, and damaged files fail in words."""

import gzip
import json
import random

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from storage.errors import BadInputError
from storage.tables import TABLES
from tests.pipelines.ingest.read.files import LONDON, archive, green_button, workbook

pytestmark = pytest.mark.slow

# Some span a change of the clocks.
FIRST_DAYS = ["2024-01-15", "2024-03-30", "2024-07-15", "2024-10-26"]
NAMES = st.from_regex(r"0[0-9]{1,12}|[A-Zé][a-z,;\"' ]{0,6}[0-9]", fullmatch=True)
VALUES = ("temp_c", "spot_per_mwh")
LOWER_CASE = ("asset_class", "product")


def cells_of(column):
    if column.choices:
        return st.sampled_from(column.choices)
    least, most = column.low or 0, column.high or 300
    return {
        "text": st.sampled_from(["ev", "heat_pump"]) if column.name in LOWER_CASE else NAMES,
        "number": st.integers(int(least * 100) + 1, int(most * 100)).map(lambda n: n / 100),
        "whole": st.integers(int(least), int(most)),
        "instant": st.integers(0, 20_000).map(
            lambda n: pd.Timestamp("2024-01-01", tz="UTC") + pd.Timedelta(minutes=30 * n)
        ),
        "date": st.dates(pd.Timestamp("2020").date(), pd.Timestamp("2030").date()),
        "boolean": st.booleans(),
    }[column.kind]


@st.composite
def tables(draw):
    table = draw(st.sampled_from(list(TABLES.values())))
    columns = [c for c in table.columns if c.name != "step_minutes"]
    columns = [c for c in columns if c.is_required or c.name in VALUES or draw(st.booleans())]
    row = st.fixed_dictionaries({column.name: cells_of(column) for column in columns})
    unique = st.lists(row, min_size=1, max_size=2, unique_by=lambda row: row.get(table.key[0]))
    rows = pd.DataFrame(draw(unique))
    if "end" in rows:
        rows["end"] = rows["start"] + pd.Timedelta(hours=3)
    return table.name, rows


def as_text(rows):
    return rows.map(lambda cell: cell.isoformat() if hasattr(cell, "isoformat") else cell)


def delimited(rows, separator=",", decimal=".", encoding="utf-8", line_end="\n", title=""):
    text = rows.to_csv(index=False, sep=separator, decimal=decimal, lineterminator=line_end)
    return (title + text).encode(encoding)


FILE_KINDS = {
    "csv": delimited,
    "excel.csv": lambda rows: delimited(rows, ";", ",", "cp1252", "\r\n", "Report\r\n\r\n"),
    "bom.csv": lambda rows: delimited(rows.rename(columns=str.upper), "|", ".", "utf-8-sig", "\r"),
    "tsv": lambda rows: delimited(rows, "\t", encoding="utf-16"),
    "parquet": lambda rows: rows.to_parquet(),
    "xlsx": lambda rows: workbook(A=[list(rows), *as_text(rows).to_numpy(object).tolist()]),
    "json": lambda rows: as_text(rows).to_json(orient="records").encode(),
    "jsonl": lambda rows: as_text(rows).to_json(orient="records", lines=True).encode(),
    "csv.gz": lambda rows: gzip.compress(delimited(rows), mtime=0),
    "zip": lambda rows: archive({"export.csv": delimited(rows)}),
}


@pytest.mark.parametrize("kind", FILE_KINDS)
@settings(max_examples=15)
@given(table=tables())
def test_any_table_comes_back_from_any_kind_of_file(read, kind, table):
    name, rows = table
    found = read(FILE_KINDS[kind](rows), f"export.{kind}", table=name)
    assert found.rows.to_dict("records") == rows.to_dict("records")


def meter(first_day, seed):
    """Two whole local days of one meter."""
    first = pd.Timestamp(first_day, tz=LONDON)
    ts = pd.date_range(first, first + pd.DateOffset(days=2), freq="30min", inclusive="left")
    kwh = np.random.default_rng(seed).integers(0, 3000, len(ts)) / 1000
    return pd.DataFrame({"ts": ts.tz_convert("UTC"), "kwh": kwh})


def shown(ts, zone="UTC", minutes=0, pattern="%d/%m/%Y %H:%M"):
    return (ts + pd.Timedelta(minutes=minutes)).dt.tz_convert(zone).dt.strftime(pattern)


def columns(named):
    return delimited(pd.DataFrame(named))


def day_rows(ts, kwh):
    days = shown(ts, LONDON, pattern="%d/%m/%Y").rename("Date")
    wide = kwh.set_axis([days, days.groupby(days).cumcount() + 1]).unstack()
    return delimited(wide.reindex(columns=range(1, 51)).add_prefix("HH").reset_index())


def register(ts, kwh):
    ends = pd.concat([shown(ts[:1]), shown(ts, minutes=30)], ignore_index=True)
    return columns({"Time (UTC)": ends, "Register (kWh)": np.cumsum([5000, *kwh]).round(3)})


def n3rgy(ts, kwh):
    values = {"timestamp": shown(ts, minutes=30, pattern="%Y-%m-%d %H:%M"), "value": kwh}
    about = {"resource": "/1900000000001/electricity/consumption/1", "responseTimestamp": ""}
    return json.dumps(about | {"values": pd.DataFrame(values).to_dict("records")}).encode()


def feed(ts, kwh):
    readings = [(int(t.timestamp()), 1800, round(e * 1000)) for t, e in zip(ts, kwh, strict=True)]
    return green_button(({"uom": 72}, readings)).encode()


METER_FORMS = {
    "wall starts": lambda ts, kwh: columns({"Start": shown(ts, LONDON), "kWh": kwh}),
    "wall ends": lambda ts, kwh: columns({"End": shown(ts, LONDON, 30), "kWh": kwh}),
    "watts": lambda ts, kwh: columns({"Start (UTC)": shown(ts), "W": (kwh * 2000).round()}),
    "export apart": lambda ts, kwh: columns({"ts": ts, "import": kwh + 1, "export": 1}),
    "london": lambda ts, kwh: columns(
        {"LCLid": "M1", "DateTime": shown(ts, minutes=30), "KWH/hh (per half hour)": kwh}
    ),
    "octopus": lambda ts, kwh: columns(
        {"Consumption (kWh)": kwh, "Start": ts.dt.tz_convert(LONDON)}
        | {"End": (ts + pd.Timedelta(minutes=30)).dt.tz_convert(LONDON)}
    ),
    "bright": lambda ts, kwh: columns(
        {"epochTimestamp": ts.map(pd.Timestamp.timestamp), "kWh": kwh, "dateTime": shown(ts)}
    ),
    "day rows": day_rows,
    "register": register,
    "n3rgy": n3rgy,
    "green button": feed,
}


@pytest.mark.parametrize("form", METER_FORMS)
@pytest.mark.parametrize("first_day", FIRST_DAYS)
@settings(max_examples=2)
@given(seed=st.integers(0, 2**32))
def test_any_meter_comes_back_from_any_form(read, form, first_day, seed):
    rows = meter(first_day, seed)
    found = read(METER_FORMS[form](rows["ts"], rows["kwh"]))
    assert found.rows[["ts", "kwh"]].to_dict("list") == rows.to_dict("list")


def damaged(content, rng):
    content = bytearray(content)
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(min(len(content), rng.choice([60, len(content)])) + 1)
        end = rng.choice([at, at + 1, at + 1, at + 30, len(content)])
        noise = rng.choice([b"", rng.randbytes(1), bytes(rng.choices(b'",;\n[{<:-9e', k=2))])
        content[at:end] = noise
    return bytes(content)


@pytest.mark.parametrize("form", [*FILE_KINDS, *METER_FORMS])
def test_damaged_bytes_give_rows_or_one_line_that_names_the_file(read, form):
    rows = meter("2024-10-26", 1)
    whole = FILE_KINDS[form](rows) if form in FILE_KINDS else METER_FORMS[form](**rows)
    messages = []
    for seed in range(12):
        try:
            assert np.isfinite(read(damaged(whole, random.Random(seed)), "export.dat")["kwh"]).all()
        except BadInputError as error:
            messages.append(str(error))
    assert messages
    assert all("export.dat" in message and message.isprintable() for message in messages)
