"""Lay out what one dbt build reads, as `inputs/<table>/*.parquet`."""

import shutil
from datetime import date, timedelta
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from features.calendar import DAY, Calendar, days_between
from storage.errors import BadInputError
from storage.raw import Part, RawLake, raw_schema
from storage.tables import TABLES

EPOCH = date(1970, 1, 1)
PartitionKey = tuple[int, date]  # shard, first day of the range

PARTITIONS_SCHEMA = pa.schema([("shard", pa.int32()), ("range_start", pa.date32())])
DAYS_SCHEMA = pa.schema(
    [
        ("local_date", pa.date32()),
        ("range_start", pa.date32()),
        ("day_start", pa.timestamp("us", "UTC")),
        ("periods", pa.int32()),
    ]
)


def range_start(day: date, range_days: int) -> date:
    return day - timedelta(days=(day - EPOCH).days % range_days)


def partitions_touched(part: Part, calendar: Calendar, range_days: int) -> set[PartitionKey]:
    return {(part.shard, range_start(day, range_days)) for day in _days_of(part, calendar)}


def lay_out_inputs(
    folder: Path, raw: RawLake, stale: set[PartitionKey], calendar: Calendar, range_days: int
) -> None:
    for table in TABLES:
        # An empty file gives dbt the columns of a table that has had no load.
        _write(folder / table, raw_schema(table).empty_table())
    for load in raw.loads:
        for part in load.parts:
            if load.table != "readings" or stale & partitions_touched(part, calendar, range_days):
                _link(raw.folder(load) / part.name, folder / load.table / f"{load.id}-{part.name}")
    _write(folder / "meters", raw.meters())
    rows = [{"shard": shard, "range_start": start} for shard, start in sorted(stale)]
    _write(folder / "stale_partitions", pa.Table.from_pylist(rows, PARTITIONS_SCHEMA))

    days = {start + offset * DAY for _, start in stale for offset in range(range_days)}
    for load in raw.of("events"):
        days.update(day for part in load.parts for day in _days_of(part, calendar))
    _write(folder / "days", _calendar_rows(sorted(days), calendar, range_days))


def _days_of(part: Part, calendar: Calendar) -> list[date]:
    if part.first is None or part.last is None:
        return []
    return days_between(calendar.day_of(part.first), calendar.day_of(part.last))


def _calendar_rows(days: list[date], calendar: Calendar, range_days: int) -> pa.Table:
    if any(calendar.at(day).minute % 30 or calendar.periods(day) % 2 for day in days):
        raise BadInputError(
            f"Days in {calendar.timezone} do not divide into 46, 48 or 50 half hours of UTC, "
            "so flexcast cannot use that time zone."
        )
    rows = [
        {
            "local_date": day,
            "range_start": range_start(day, range_days),
            "day_start": calendar.at(day),
            "periods": calendar.periods(day),
        }
        for day in days
    ]
    return pa.Table.from_pylist(rows, DAYS_SCHEMA)


def _write(folder: Path, table: pa.Table) -> None:
    folder.mkdir(parents=True)
    pq.write_table(table, folder / "0.parquet")


def _link(source: Path, link: Path) -> None:
    try:
        link.hardlink_to(source)
    except OSError:  # some shared volumes have no hard links
        shutil.copyfile(source, link)
