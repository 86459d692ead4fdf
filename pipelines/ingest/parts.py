"""Split a file's typed rows into the parts of a load and its quarantine."""

from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from duckdb import DuckDBPyConnection

from features.threads import thread_map
from pipelines.ingest.causes import FAULT_FIELDS, QuarantineCause
from pipelines.ingest.engine import open_engine, read_parquet
from pipelines.ingest.meters import FileMeters, MeterCatalogue
from pipelines.ingest.read.reader import stored_table
from pipelines.ingest.read.values.times import DAY_US
from pipelines.ingest.screening import VALUES, ScreenedReadings, screen
from storage.raw import METERS, QUARANTINE, LoadPart, range_days, raw_schema, write_part
from storage.tables import Table

ROWS_PER_CHUNK = 125_000
ROWS_PER_WRITE = 3_000_000
MAX_CYCLE_AHEAD = timedelta(days=14)
GOOD_ROWS = "(select * from judged where reason is null)"
QUARANTINE_SCHEMA = pa.schema(
    {"source_row": pa.int64(), "unit_id": pa.string(), "ts": pa.timestamp("us", "UTC")}
    | {**FAULT_FIELDS, "raw": pa.string()}
)


def write_parts(
    typed: Path,
    folder: Path,
    table: str,
    load_id: int,
    catalogue: MeterCatalogue,
    tomorrow: datetime,
) -> list[LoadPart]:
    """Write each row that the reader `typed` to a part or the quarantine, and return the parts."""
    stored = stored_table(typed, table)
    with (
        open_engine(typed.parent) as engine,
        pq.ParquetWriter(folder / QUARANTINE, QUARANTINE_SCHEMA, compression="zstd") as quarantine,
    ):
        read_parquet(engine, [typed]).create_view("typed")
        engine.execute(f"create view judged as {_judged_sql(stored, tomorrow)}")
        for batch in _batches(engine, "select * from judged where reason is not null"):
            quarantine.write_table(_as_quarantined(batch.to_pandas(), stored))
        if table != "readings":
            return [_write_whole(engine, folder, stored, load_id)]
        ids = engine.sql(f"select distinct unit_id from {GOOD_ROWS}").df()["unit_id"]
        meters, parts = FileMeters(catalogue, ids), list[LoadPart]()
        for kept, bad in _rebatched(screened_readings(engine, GOOD_ROWS, meters)):
            if len(bad):
                rows = _with_ids(bad, meters).to_pandas()
                quarantine.write_table(_as_quarantined(rows, stored))
            if len(kept):
                parts += _write_readings(kept, folder, load_id, meters, len(parts))
        catalogue.rows = meters.merged_catalogue()
        pq.write_table(catalogue.rows, folder / METERS, use_dictionary=["shard"])
        return parts


def _judged_sql(table: Table, tomorrow: datetime) -> str:
    """Return a query that adds the faults of any table. Only plain column names enter it."""
    reasons = {
        f""""{column.name}" < '1990-01-01' or "{column.name}" >= '2100-01-01'""": (
            f"{column.name} is outside the years 1990 to 2099"
        )
        for column in table.columns
        if column.kind == "instant"
    }
    # A car that is plugged in today may leave some days later.
    limits = {
        "readings": {"ts": tomorrow},
        "runs": {"start": tomorrow, "end": tomorrow + MAX_CYCLE_AHEAD},
    }
    for name, limit in limits.get(table.name, {}).items():
        reasons[f""""{name}" >= '{limit.isoformat()}'"""] = f"{name} is in the future"
    faults = {rule: QuarantineCause.UNUSABLE.fault(reason) for rule, reason in reasons.items()}
    rules = " ".join(f"when {rule} then {number}" for number, rule in enumerate(faults, start=1))
    fields = ", ".join(
        f"coalesce({name}, {list(texts)}[rule]) as {name}"
        for name, *texts in zip(FAULT_FIELDS, *faults.values(), strict=True)
    )
    judged = f"select * replace ({fields}) from (select *, case {rules} end as rule from typed)"
    return judged if rules else "from typed"


def _batches(engine: DuckDBPyConnection, sql: str) -> pa.RecordBatchReader:
    return engine.sql(sql).to_arrow_reader(ROWS_PER_CHUNK)


def screened_readings(
    engine: DuckDBPyConnection, readings: str, meters: FileMeters
) -> Iterator[ScreenedReadings]:
    """Screen the readings a few whole units at a time, so that memory does not follow the file."""
    numbers = {"unit_id": meters.known.index, "meter": np.arange(len(meters.known), dtype="int32")}
    engine.register("meters", pa.table(numbers))
    # Most files leave most columns blank, and those would be over half of the sort's work.
    optional = ["step_minutes", *VALUES]
    counts = engine.sql(f"select count(columns({optional})) from {readings}").df().iloc[0]
    blank = [name for name in optional if not counts[name]]
    columns = ["meter", "ts", "source_row", *(name for name in optional if name not in blank)]
    pending: list[pa.RecordBatch] = []
    for batch in _batches(
        engine,
        f"select {', '.join(columns)} from {readings} join meters using (unit_id) order by 1, 2",
    ):
        for name in blank:  # with no type, a column takes no memory and no time to copy
            batch = batch.append_column(name, pa.nulls(len(batch)))
        rows = pa.Table.from_batches([*pending, batch])
        meter = rows["meter"].to_numpy()
        last_unit_starts = int(meter.searchsorted(meter[-1]))
        pending = rows.slice(last_unit_starts).to_batches()
        if last_unit_starts:
            yield from screen(rows.slice(0, last_unit_starts), meters)
    if pending:
        yield from screen(pa.Table.from_batches(pending), meters)


def _rebatched(batches: Iterator[ScreenedReadings]) -> Iterator[ScreenedReadings]:
    """Return larger batches. Screening is quickest on few rows, but each write makes many files."""
    pending: list[ScreenedReadings] = []
    for batch in batches:
        pending.append(batch)
        if sum(len(kept) + len(bad) for kept, bad in pending) >= ROWS_PER_WRITE:
            yield ScreenedReadings(*map(pa.concat_tables, zip(*pending, strict=True)))
            pending = []
    if pending:
        yield ScreenedReadings(*map(pa.concat_tables, zip(*pending, strict=True)))


def _with_ids(rows: pa.Table, meters: FileMeters) -> pa.Table:
    known = pa.table({"unit_id": meters.known.index, "shard": meters.known["shard"]})
    known = known.take(rows["meter"])
    return rows.append_column("unit_id", known["unit_id"]).append_column("shard", known["shard"])


def _write_readings(
    rows: pa.Table, folder: Path, load_id: int, meters: FileMeters, first_number: int
) -> list[LoadPart]:
    schema = raw_schema("readings")
    date_range = rows["ts"].cast(pa.int64()).to_numpy() // (range_days(meters.shards) * DAY_US)
    shard = meters.known["shard"].to_numpy()[rows["meter"].to_numpy()]
    partition, keys = pd.factorize((date_range << 32) + shard)
    order, ends = np.argsort(partition, kind="stable"), np.cumsum(np.bincount(partition))
    rows, places = rows.combine_chunks(), np.split(order, ends[:-1])

    def write(number: int) -> LoadPart:
        group = _with_ids(rows.take(places[number]), meters)
        group = group.append_column("load_id", pa.repeat(load_id, len(group)))
        first, last = pc.min_max(group["ts"]).as_py().values()
        part = LoadPart(
            name=f"part-{first_number + number:05d}.parquet",
            rows=len(group),
            shard=group["shard"][0].as_py(),
            first=first,
            last=last + timedelta(minutes=pc.max(group["step_minutes"]).as_py() - 1),
            has_export="export" in group["channel"].unique().to_pylist(),
        )
        write_part(group.select(schema.names).cast(schema), folder / part.name)
        return part

    return thread_map(write, range(len(keys)))


def _write_whole(engine: DuckDBPyConnection, folder: Path, table: Table, load_id: int) -> LoadPart:
    schema = pa.unify_schemas([raw_schema(table.name), table.schema])
    part = LoadPart(name="part-00000.parquet", rows=0)
    kept = f"(select *, {load_id} as load_id from judged where reason is null)"
    with pq.ParquetWriter(folder / part.name, schema, compression="zstd") as writer:
        for batch in _batches(engine, f"select * from {kept}"):
            writer.write_batch(batch.select(schema.names).cast(schema))
            part.rows += len(batch)
    if "end" in schema.names and part.rows:
        span = engine.sql(f'select min(start), max("end") from {kept}').to_arrow_table()
        part.first, part.last = (column[0].as_py() for column in span.columns)
    return part


def _as_quarantined(rows: pd.DataFrame, table: Table) -> pa.Table:
    """Return rows to quarantine, each with its text as the reader saw it or else its values."""
    names = [column.name for column in table.columns]
    as_text = rows[names].to_json(orient="records", lines=True, date_format="iso")
    values = pd.Series(as_text.split("\n")[: len(rows)], index=rows.index, dtype="str")
    no_time = pd.Series(pd.NaT, index=rows.index, dtype="datetime64[us, UTC]")
    frame = rows.assign(
        unit_id=rows.get("unit_id"),
        ts=rows.get("ts", rows.get("start", no_time)),
        raw=rows["raw"].fillna(values) if "raw" in rows else values,
    )[QUARANTINE_SCHEMA.names]
    return pa.Table.from_pandas(frame, QUARANTINE_SCHEMA, preserve_index=False)
