"""Lay out what one dbt build reads, as `inputs/<table>/*.parquet`."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from features.calendar import DAY
from pipelines.transform.plan import Plan
from storage.errors import BadInputError
from storage.files import link_or_copy
from storage.marts import PARTITIONED, PartitionKey
from storage.raw import raw_schema
from storage.tables import TABLES
from storage.units import unit_history

PARTITIONS_SCHEMA = pa.schema([("shard", pa.int32()), ("range_start", pa.date32())])
DAYS_SCHEMA = pa.schema(
    [
        ("local_date", pa.date32()),
        ("range_start", pa.date32()),
        ("day_start", pa.timestamp("us", "UTC")),
        ("periods", pa.int32()),
    ]
)


def lay_out_inputs(folder: Path, plan: Plan, batch: set[PartitionKey]) -> None:
    stale = {"readings": batch, "runs": plan.stale_runs}
    days = {
        start + offset * DAY
        for _, start in batch | plan.stale_runs
        for offset in range(plan.range_days)
    }
    for table in TABLES.keys() - {"units"}:
        paths, new_paths = [], []
        for load in plan.raw.of(table):
            for part in load.parts:
                if table not in stale or stale[table] & plan.touched_by(part):
                    paths.append(plan.raw.folder(load) / part.name)
                    new_paths += paths[-1:] if plan.is_new(load) else []
                    days.update(plan.days_of(part) if table in ("readings", "events") else [])
        _write(folder / table, raw_schema(table).empty_table(), paths)
        if table == "readings":
            _write(folder / "new_readings", raw_schema(table).empty_table(), new_paths)

    built = plan.built
    for name in ("unit_days", "fine_readings"):
        paths = built.paths(name, batch) if built else []
        _write(folder / f"built_{name}", PARTITIONED[name].empty_table(), paths)
    no_units = pa.table({"unit_id": pa.array([], pa.string())})
    _write(folder / "built_units", no_units, built.paths("units") if built else [])
    _write(folder / "units", unit_history(plan.raw))
    _write(folder / "meters", plan.raw.meters())
    _write(folder / "stale_partitions", _partition_rows(batch))
    _write(folder / "stale_run_partitions", _partition_rows(plan.stale_runs))
    _write(folder / "days", _calendar_rows(sorted(days), plan))


def _partition_rows(keys: set[PartitionKey]) -> pa.Table:
    rows = [{"shard": shard, "range_start": start} for shard, start in sorted(keys)]
    return pa.Table.from_pylist(rows, PARTITIONS_SCHEMA)


def _calendar_rows(days: list[date], plan: Plan) -> pa.Table:
    calendar = plan.calendar
    if any(calendar.at(day).minute % 30 or calendar.periods(day) % 2 for day in days):
        raise BadInputError(
            f"Days in {calendar.timezone} do not divide into 46, 48 or 50 half hours of UTC, "
            "so flexcast cannot use that time zone."
        )
    rows = [
        {
            "local_date": day,
            "range_start": plan.range_start(day),
            "day_start": calendar.at(day),
            "periods": calendar.periods(day),
        }
        for day in days
    ]
    return pa.Table.from_pylist(rows, DAYS_SCHEMA)


def _write(folder: Path, rows: pa.Table, beside: Iterable[Path] = ()) -> None:
    """Even with no rows there is a file, which gives dbt the table's columns."""
    folder.mkdir(parents=True)
    pq.write_table(rows, folder / "0.parquet")
    for number, path in enumerate(beside, start=1):
        link_or_copy(path, folder / f"{number}.parquet")
