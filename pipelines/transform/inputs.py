"""Lay out what one dbt build reads, as `inputs/<table>/*.parquet`."""

from collections.abc import Iterable
from datetime import date, time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from features.calendar import DAY, PERIOD_MINUTES, PERIODS_PER_HOUR, Calendar, days_between
from pipelines.transform.exports import EXPORT_METERS
from pipelines.transform.history import GROUPING, DayFiles, history_sources
from pipelines.transform.plan import BuildPlan
from storage.errors import BadInputError
from storage.files import link_or_copy
from storage.fingerprints import row_hashes
from storage.marts import PARTITIONED, PartitionKey
from storage.raw import Load, parts_of, raw_schema, read_part
from storage.tables import TABLES

# dbt gets only the current rows of these, since a file of them may state only some columns.
TERMS = ("events", "requirements", "prices", "substations")
# Twice what the demand trees learn from, since some will have no recent readings.
SAMPLE_UNITS = 800
# Longer than a partition's date range, and than the lags of any forecast.
CALENDAR_MARGIN = 120 * DAY
READINGS_SCHEMA = raw_schema("readings").append(pa.field("export_unit_id", pa.string()))
CHANGES_SCHEMA = pa.schema(map(READINGS_SCHEMA.field, ["unit_id", "ts", "step_minutes"]))
PARTITIONS_SCHEMA = pa.schema({"shard": pa.int32(), "range_start": pa.date32()})
DAYS_SCHEMA = pa.schema(
    dict.fromkeys(["local_date", "range_start"], pa.date32())
    | {"day_start": pa.timestamp("us", "UTC"), "periods": pa.int32()}
    | {"origin": pa.timestamp("us", "UTC"), "is_holiday": pa.bool_()}
    | {"clock_change_period": pa.int32()}
)


def lay_out_inputs(
    folder: Path, plan: BuildPlan, batch: set[PartitionKey], others: DayFiles, origin_hour: int
) -> None:
    """Write or link every source in `dbt/models/staging/sources.yml`, for one batch.

    `others` has the partitions of `unit_days` that are not in the batch.
    """
    raw, stale = plan.raw, {"readings": batch, "runs": plan.stale_cycles}

    def paths(table: str, loads: list[Load]) -> list[Path]:
        """Return the files that the batch needs."""
        return [
            raw.folder(load) / part.name
            for load, part in parts_of(loads)
            if table not in stale or stale[table] & plan.touched_by(part)
        ]

    for table in TABLES.keys() - {"units"}:
        schema = READINGS_SCHEMA if table == "readings" else raw_schema(table)
        files = paths(table, raw.loads_of(table))
        if table in TERMS:
            _write(folder / table, pa.Table.from_pandas(raw.latest(table), schema, False))
        elif table == "weather":  # its locations must be spelt as the units' are
            parts = [schema.empty_table(), *map(read_part, files)]
            _write(folder / table, pa.concat_tables(parts, promote_options="default"))
        else:
            _write(folder / table, schema.empty_table(), files)

    shards, starts = {shard for shard, _ in batch}, {start for _, start in batch}
    plan.exports.write_as_homes(
        folder / "readings" / "exports.parquet",
        shards,
        lambda part: any(start in starts for _, start in plan.touched_by(part)),
    )
    # A made-up reading on the first and last day of a changed export marks those days as stale.
    ends = plan.exports.stale.melt(["unit_id", "shard"], value_name="day")
    ends = ends[ends["shard"].isin(shards)]
    noons = (ends["day"] + DAY / 2).dt.tz_localize(plan.calendar.timezone)
    marks = pa.Table.from_pandas(ends.assign(ts=noons, step_minutes=1), CHANGES_SCHEMA, False)
    _write(folder / "new_readings", marks, paths("readings", plan.changed("readings")))

    built = plan.built
    for name in ("unit_days", "fine_readings"):
        files = built.paths(name, batch) if built else []
        _write(folder / f"built_{name}", PARTITIONED[name].empty_table(), files)
    for name, rows, beside in history_sources(plan, others):
        _write(folder / name, rows, beside)
    no_units = pa.table({"unit_id": pa.array([], pa.string())})
    _write(folder / "built_units", no_units, _kept_units(plan))
    _write(folder / "units", plan.units)
    _write(folder / "groupings", plan.units.select(GROUPING))
    _write(folder / "meters", meters := plan.exports.register())
    _write(folder / "sample", _sample(meters.select(["unit_id"])))
    export_meters = pa.Table.from_pandas(plan.exports.meters, EXPORT_METERS, False)
    _write(folder / "export_meters", export_meters)
    _write(folder / "stale_partitions", _partition_rows(batch))
    _write(folder / "all_stale_partitions", _partition_rows(plan.stale_readings))
    _write(folder / "stale_run_partitions", _partition_rows(plan.stale_cycles))
    _write(folder / "days", _calendar_rows(plan, origin_hour))


def _sample(meters: pa.Table) -> pa.Table:
    """Return the meters whose ids hash lowest.

    New meters can push old ones out but never in, so older partitions still hold the whole sample.
    A meter that an unload lets in has only its later days there, which costs the trees a few rows.
    """
    return meters.take(row_hashes(meters.to_pandas()).to_numpy().argsort()[:SAMPLE_UNITS])


def _kept_units(plan: BuildPlan) -> list[Path]:
    """Return files that name the units whose cycles lie in partitions that are not rebuilt."""
    if (built := plan.built) is None:
        return []
    if not plan.taken_back:
        return built.paths("units")  # far smaller, and no unit has left
    held = {part.key for part in built.version.partitions["device_runs"]}
    return built.paths("device_runs", held - plan.stale_cycles)


def _partition_rows(keys: set[PartitionKey]) -> pa.Table:
    rows = [{"shard": shard, "range_start": start} for shard, start in sorted(keys)]
    return pa.Table.from_pylist(rows, PARTITIONS_SCHEMA)


def _calendar_rows(plan: BuildPlan, origin_hour: int) -> pa.Table:
    """Return the days that the loads span, and `CALENDAR_MARGIN` on either side."""
    calendar, parts = plan.calendar, (part for _, part in parts_of(plan.raw.loads))
    spans = {(part.first.date(), part.last.date()) for part in parts if part.first and part.last}
    near = (days_between(first - CALENDAR_MARGIN, last + CALENDAR_MARGIN) for first, last in spans)
    days = sorted({day for span in near for day in span})
    starts, periods = [calendar.at(day) for day in days], [calendar.periods(day) for day in days]
    is_off_grid = any(start.minute % PERIOD_MINUTES for start in starts)
    if is_off_grid or any(count % PERIODS_PER_HOUR for count in periods):
        raise BadInputError(
            f"Days in {calendar.timezone} do not divide into 46, 48 or 50 half hours of UTC, "
            "so flexcast cannot use that time zone."
        )
    origins = [calendar.at(day - DAY, time(origin_hour)) for day in days]
    ranges, holidays = list(map(plan.range_start, days)), list(map(calendar.is_holiday, days))
    changes = [_clock_change_period(calendar, day) for day in days]
    return pa.table([days, ranges, starts, periods, origins, holidays, changes], schema=DAYS_SCHEMA)


def _clock_change_period(calendar: Calendar, day: date) -> int | None:
    slots = enumerate(calendar.clock_slots(day).tolist())
    return next((index + 1 for index, slot in slots if slot != index), None)


def _write(folder: Path, rows: pa.Table, beside: Iterable[Path] = ()) -> None:
    """Write a source's rows, and link other files beside them. No rows still give the columns."""
    folder.mkdir(parents=True)
    pq.write_table(rows, folder / "0.parquet")
    for number, path in enumerate(beside, start=1):
        link_or_copy(path, folder / f"{number}.parquet")
