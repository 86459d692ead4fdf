import sqlite3
from contextlib import closing
from datetime import date

import pandas as pd
import pytest

from pipelines.ingest.loading import ingest
from pipelines.ingest.pull import pull
from pipelines.ingest.pull.services import sql
from tests.pipelines.ingest.pull.servers import at, day, held, notes_of_pull
from tests.support import write_portfolio

pytestmark = pytest.mark.slow

READINGS = "select mpan as unit_id, ts, kwh from reads where ts >= :since and ts < :until"


@pytest.fixture
def database(tmp_path):
    with closing(sqlite3.connect(tmp_path / "meters.db", isolation_level=None)) as connection:
        connection.execute("create table reads (mpan text, ts text, kwh numeric)")
        yield connection


@pytest.fixture
def url(database, tmp_path):
    return lambda name: f"sqlite:///{tmp_path / 'meters.db'}"


@pytest.fixture
def asking(configured):
    def opened(query, table="readings", more='clock = "utc"'):
        return configured(f'[pull.sql.crm]\ntable = "{table}"\nquery = "{query}"\n{more}')

    return opened


def insert(database, start, kwh):
    times = pd.date_range(start, periods=len(kwh), freq="30min").strftime("%F %T")
    database.executemany("insert into reads values ('007', ?, ?)", zip(times, kwh, strict=True))


def test_rows_stream_in_though_a_columns_type_varies(asking, database, url, monkeypatch):
    monkeypatch.setattr(sql, "ROWS_PER_CHUNK", 2)
    insert(database, at(-2), [1, 0, 1.234, 0.00001, None])
    workspace = asking(READINGS)
    assert "quarantined: 1" in notes_of_pull(workspace, "sql.crm", url)[0]
    rows = held(workspace, "readings")
    assert list(rows["kwh"]) == [1, 0, 1.234, 0.00001]
    assert (rows["unit_id"][0], rows["ts"][0]) == ("007", at(-2))


def test_a_pull_in_wh_keeps_nothing_and_loads_once_it_is_mended(asking, database, url):
    insert(database, at(-2), [20, 180, 300, 90] * 12)
    workspace = asking(READINGS)
    pulled = pull(workspace, "sql.crm", url)
    assert (pulled.loads, len(pulled.wrong_scale)) == ([], 1)
    assert "look like Wh" in pulled.notes[0]
    database.execute("update reads set kwh = kwh / 1000.0")
    assert not pull(workspace, "sql.crm", url).failures
    assert held(workspace, "readings")["kwh"].max() == 0.3


@pytest.mark.parametrize(("clock", "hour"), [("utc", 12), ("wall", 11)])
def test_times_are_read_by_the_clock_that_was_set(asking, database, url, clock, hour):
    insert(database, "2025-07-01 12:00", [0.1, 0.2])
    workspace = asking(READINGS, more=f'clock = "{clock}"')
    pull(workspace, "sql.crm", url, date(2025, 7, 1), date(2025, 7, 1))
    assert held(workspace, "readings")["ts"][0].hour == hour


def test_a_later_pull_takes_corrections_near_the_last_reading_only(asking, database, url):
    insert(database, at(-27), [0.1, 0.1])
    insert(database, at(-15), [0.2, 0.2])
    workspace = asking(READINGS)
    pull(workspace, "sql.crm", url)
    database.execute("update reads set kwh = 0.4")
    pull(workspace, "sql.crm", url)
    assert list(held(workspace, "readings")["kwh"]) == [0.1, 0.1, 0.4, 0.4]


def test_a_whole_table_that_has_not_changed_is_not_loaded_again(asking, url):
    workspace = asking("select '007' as unit_id, '_C' as gsp_group", "units", "")
    assert [len(pull(workspace, "sql.crm", url).loads) for _ in range(2)] == [1, 0]


def test_prices_keep_the_columns_that_the_query_lacks(asking, url, tmp_path):
    workspace = asking(f"select '{day(-1)} 12:00' as ts, 80 as spot_per_mwh", "prices")
    file = f"ts,spot_per_mwh,imbalance_mwh\n{day(-1)}T12:00Z,70,15\n"
    ingest(workspace, [write_portfolio(tmp_path / "data", prices=file)]).raise_refusals()
    assert notes_of_pull(workspace, "sql.crm", url) == []
    assert held(workspace, "prices")[["spot_per_mwh", "imbalance_mwh"]].values.tolist() == [
        [80, 15]
    ]


@pytest.mark.parametrize(
    ("query", "cause"),
    [
        ("select * from nowhere", "the query failed (no such table: nowhere)"),
        ("select 1 as colour", "readings.parquet: readings needs a column"),
    ],
)
def test_a_wrong_query_is_named_and_not_retried(asking, url, pauses, query, cause):
    assert cause in notes_of_pull(asking(query), "sql.crm", url)[0]
    assert pauses == []


def test_nothing_is_committed(asking, database, url):
    insert(database, at(-2), [0.1])
    pull(asking("delete from reads returning mpan as unit_id, ts, kwh"), "sql.crm", url)
    assert database.execute("select count(*) from reads").fetchone() == (1,)


def test_a_query_that_never_ends_is_stopped(asking, url):
    endless = "with recursive n(i) as (select 1 union all select i + 1 from n) select max(i) from n"
    workspace = asking(endless, more='clock = "utc"\ntimeout_seconds = 0.3')
    assert "did not finish in 0.3 s" in notes_of_pull(workspace, "sql.crm", url)[0]


def test_a_database_that_cannot_be_opened_is_retried(asking, tmp_path, pauses):
    notes = notes_of_pull(asking(READINGS), "sql.crm", lambda name: f"sqlite:///{tmp_path}/no/db")
    assert "the connection failed" in notes[0]
    assert len(pauses) == 4


@pytest.mark.parametrize(
    "address",
    ["hunter2", "nosuch://me:hunter2@/db", "sqlite://me:hunter2@/db", "nosuch://me:a@hunter2@/db"],
)
def test_a_wrong_url_is_never_quoted(asking, address):
    notes = notes_of_pull(asking(READINGS), "sql.crm", lambda name: address)
    assert "URL" in notes[0]
    assert "hunter2" not in str(notes)
