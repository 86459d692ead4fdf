"""One batch of cells as typed rows, each with the reason if it cannot be used."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, date, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.columns.names import KILO, conversion
from pipelines.ingest.read.files.grid import CellBatch
from pipelines.ingest.read.intervals import EXTRA_FIELDS, needs_neighbours
from pipelines.ingest.read.meter import energy_role
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError
from pipelines.ingest.read.skipping import check_one_table, form_padding, furniture, raw_text
from pipelines.ingest.read.stamps import interval_minutes, utc_times
from pipelines.ingest.read.values.cells import (
    MISSING,
    Parsed,
    by_distinct,
    fault_where,
    first_fault,
    flags,
)
from pipelines.ingest.read.values.clock import Clock
from pipelines.ingest.read.values.times import EPOCH, MINUTE, Times
from pipelines.ingest.read.values.words import BOOLEANS, ESTIMATES, parse_flag, parse_text
from storage.tables import ARROW_TYPES, MAX_AMOUNT, MAX_EVENT_DURATION, Column

TRAIL_FIELDS = {"source_row": pa.int64(), "reason": pa.string(), "raw": pa.string()}
MAX_WHOLE = 2**31 - 1


def staged_schema(plan: ReadPlan) -> pa.Schema:
    fields = {field.name: field.type for field in plan.table.schema} | TRAIL_FIELDS
    return pa.schema(fields | EXTRA_FIELDS if needs_neighbours(plan) else fields)


def convert(
    plan: ReadPlan, clock: Clock, batch: CellBatch, position: int
) -> tuple[pa.Table, Counter[str]]:
    """The rows, and a count by kind of those that are no data. `position` counts earlier rows."""
    parsed = _parse(plan, clock, batch, position)
    _refuse_absurd(plan, batch, parsed)
    faults = [batch.faults, *(_check_fixed(plan, batch, role) for role in plan.fixed)]
    reason = first_fault([*faults, *(column.faults for column in parsed.values())])
    columns = {name: column.values for name, column in parsed.items()}
    columns["source_row"] = pa.array(batch.rows)
    skipped = form_padding(plan, clock, batch, columns)
    if reason is not None:
        raw = raw_text(batch, flags(reason.is_valid()))
        columns |= {"reason": reason, "raw": raw}
        check_one_table(plan, batch, raw)
        skipped = furniture(plan, raw) | skipped
    schema = staged_schema(plan)
    arrays = [columns.get(field.name, pa.nulls(len(batch), field.type)) for field in schema]
    rows = pa.table(arrays, schema=schema)
    is_skipped, counts = np.zeros(len(batch), bool), Counter[str]()
    for kind, is_kind in skipped.items():
        counts[kind] = len(np.unique(batch.rows[is_kind & ~is_skipped]))
        is_skipped |= is_kind
    return (rows.filter(~is_skipped) if is_skipped.any() else rows), counts


def _parse(plan: ReadPlan, clock: Clock, batch: CellBatch, position: int) -> dict[str, Parsed]:
    parsed: dict[str, Parsed] = {}
    times: dict[str, Times] = {}
    for column in plan.table.columns:
        name = column.name
        if (
            name == "unit_id"
            and plan.form.unit_id
            and (name in plan.fixed or name not in plan.roles)
        ):
            parsed[name] = Parsed(pa.repeat(plan.form.unit_id, len(batch)))
        elif column.kind == "instant" and (name in plan.roles or column.is_required):
            times[name] = found = utc_times(plan, batch, name, clock, position)
            parsed[name] = Parsed(_instants(found), found.faults)
        elif name in plan.roles:
            parsed[name] = _read_column(plan, column, batch.cells[plan.roles[name]])
    if "start" in times:
        parsed["end"] = _checked_end(plan, batch, times["start"], times["end"])
    if "ts" in times:
        parsed |= _read_step(plan, clock, batch, times["ts"], parsed.get("step_minutes"))
    if "kwh" in plan.table.schema.names:
        parsed |= _read_energy(plan, batch, parsed)
    return parsed


def _refuse_absurd(plan: ReadPlan, batch: CellBatch, parsed: dict[str, Parsed]) -> None:
    """Were such a row only set aside, homes would be paid on the terms that it meant to replace."""
    checks = [
        (name, pc.greater(pc.abs(column.values), MAX_AMOUNT), f"is beyond {MAX_AMOUNT:,}")
        for name, column in parsed.items()
        if "_per_" in name
    ]
    if plan.table.name == "events":
        length = pc.subtract(parsed["end"].values, parsed["start"].values)
        cause = f"is more than {MAX_EVENT_DURATION.days} days after the start"
        checks.append(("end", pc.greater(length, pa.scalar(MAX_EVENT_DURATION)), cause))
    for name, is_absurd, cause in checks:
        if faults := fault_where(flags(is_absurd), name, batch.cells[plan.roles[name]], cause):
            at = pc.index(is_absurd, True).as_py()
            raise RefusalError(f"{faults[at]}. Correct it, or remove the row.", int(batch.rows[at]))


def _checked_end(plan: ReadPlan, batch: CellBatch, start: Times, end: Times) -> Parsed:
    if plan.known and plan.known.cuts_seconds:
        end = replace(end, values=end.values + MINUTE * (end.values == start.values))
    is_backwards = start.is_known & end.is_known & (end.values <= start.values)
    cells = batch.cells[plan.roles["end"]]
    backwards = fault_where(is_backwards, "end", cells, "is not after the start")
    return Parsed(_instants(end), first_fault([end.faults, backwards]))


def _instants(times: Times) -> pa.Array:
    mask = None if times.is_known.all() else ~times.is_known
    return pa.array(times.values, mask=mask).cast(ARROW_TYPES["instant"])


def _read_column(plan: ReadPlan, column: Column, cells: pa.Array) -> Parsed:
    name, kind = column.name, ARROW_TYPES[column.kind]
    if column.kind in ("number", "whole"):
        return _read_number(plan, column, cells)
    if column.kind == "date":
        return by_distinct(cells, name, partial(_parse_date, plan), kind, column.is_required)
    if column.kind == "boolean":
        meanings = ESTIMATES | BOOLEANS if name == "is_estimated" else BOOLEANS
        return by_distinct(cells, name, partial(parse_flag, meanings=meanings), kind, False)
    parse = partial(parse_text, column=column, header=plan.header(name))
    return by_distinct(cells, name, parse, kind, column.is_required)


def _read_number(plan: ReadPlan, column: Column, cells: pa.Array) -> Parsed:
    name = column.name
    factor, shift = conversion(plan.header(name), name)
    suffix = "%" if name.endswith("_pct") else ""
    if name in ("kwh", "export_kwh"):
        factor, suffix = KILO[plan.form.unit or "kWh"], (plan.form.unit or "").lower()
    read = plan.numbers.read(cells, name, column.is_required, suffix)
    values = read.values if (factor, shift) == (1, 0) else _scaled(read.values, factor, shift)
    checks = []
    if column.least is not None:
        checks.append((pc.less(values, column.least), f"is below {column.least:g}"))
    if column.most is not None:
        checks.append((pc.greater(values, column.most), f"is above {column.most:g}"))
    if column.kind == "whole":
        is_broken = pc.not_equal(pc.round(values), values)
        is_broken = pc.or_(is_broken, pc.greater(pc.abs(values), MAX_WHOLE))
        checks.append((is_broken, "is not a whole number of a likely size"))
        values = pc.if_else(is_broken, None, values).cast(pa.int32())
    faults = [fault_where(flags(is_bad), name, cells, cause) for is_bad, cause in checks]
    return Parsed(values, first_fault([read.faults, *faults]))


def _scaled(values: pa.Array, factor: pa.Array | float, shift: float = 0) -> pa.Array:
    """Rounded, so that 273 Wh is 0.273 kWh exactly as it would have been written."""
    exact = pc.add(pc.multiply(values, factor), shift)
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = np.round(exact.to_numpy(zero_copy_only=False).clip(-1e290, 1e290), 12)
    return pa.array(rounded, from_pandas=True)


def _parse_date(plan: ReadPlan, text: str) -> date | None:
    if text.lower() in MISSING:
        return None
    shown, offset = plan.dates.as_written(text)
    try:
        zone = UTC if offset is None else ZoneInfo(plan.timezone)
        return (EPOCH + timedelta(microseconds=shown - (offset or 0))).astimezone(zone).date()
    except OverflowError:
        raise ValueError("is not a day of the calendar") from None


def _read_step(
    plan: ReadPlan, clock: Clock, batch: CellBatch, ts: Times, stated: Parsed | None
) -> dict[str, Parsed]:
    """The step where the form states it, and with it the start of an end-stamped interval."""
    if "end" in plan.roles:
        stated = interval_minutes(plan, batch, ts, clock)
    elif plan.form.step_minutes:
        stated = Parsed(pa.repeat(pa.scalar(plan.form.step_minutes, pa.int32()), len(batch)))
    if stated is None:
        return {}
    if plan.form.stamp != "end" or "end" in plan.roles or needs_neighbours(plan):
        return {"step_minutes": stated}
    starts = ts.values - stated.values.fill_null(0).to_numpy().astype(np.int64) * MINUTE
    moved = _instants(Times(starts, ts.is_naive, ts.is_known, None))
    return {"step_minutes": stated, "ts": Parsed(moved, ts.faults)}


def _read_energy(plan: ReadPlan, batch: CellBatch, parsed: dict[str, Parsed]) -> dict[str, Parsed]:
    """The kWh and its channel, unless the kWh must wait for the neighbouring rows."""
    energy = {"kwh": parsed.get("kwh", Parsed(pa.repeat(0.0, len(batch))))}
    kwh, faults = energy["kwh"].values, [energy["kwh"].faults]
    if "export_kwh" in plan.roles:
        column = Column("export_kwh", "number", is_required="kwh" not in plan.roles)
        exported = _read_number(plan, column, batch.cells[plan.roles["export_kwh"]])
        faults.append(exported.faults)
        if "kwh" in plan.roles and not plan.form.negative_demand:
            cause = "is negative, though export has its own column"
            cells = batch.cells[plan.roles["kwh"]]
            faults.append(fault_where(flags(pc.less(kwh, 0)), "kwh", cells, cause))
        if plan.form.cumulative:
            energy["export_kwh"] = exported
        else:
            kwh = _scaled(pc.subtract(pc.abs(kwh), pc.abs(exported.values.fill_null(0))), 1)
    elif plan.form.negative_demand and not plan.form.cumulative:
        kwh = pc.subtract(0.0, kwh)
    if "channel" in parsed or plan.form.channel:
        stated = parsed.get("channel", Parsed(pa.nulls(len(batch), pa.string())))
        channel = pc.coalesce(stated.values, pa.scalar(plan.form.channel, pa.string()))
        if {"kwh", "export_kwh"} <= plan.roles.keys():
            channel = pc.replace_substring(channel, "import", "net")
        energy["channel"] = Parsed(channel, stated.faults)
        if not plan.form.cumulative:
            kwh = pc.if_else(flags(pc.equal(channel, "export")), pc.abs(kwh), kwh)
            is_wrong = flags(pc.equal(channel, "import")) & flags(pc.less(kwh, 0))
            cells = batch.cells[plan.roles[energy_role(plan)]]
            faults.append(fault_where(is_wrong, "kwh", cells, "is export, on the import channel"))
    if plan.is_power and not needs_neighbours(plan):
        kwh = _scaled(kwh, pc.divide(parsed["step_minutes"].values, 60.0))
    return energy | {"kwh": Parsed(kwh, first_fault(faults))}


def _check_fixed(plan: ReadPlan, batch: CellBatch, role: str) -> pa.Array | None:
    def check(text: str) -> None:
        if text.lower() not in plan.fixed[role]:
            raise ValueError(f"is not {' or '.join(sorted(plan.fixed[role]))}")

    return by_distinct(batch.cells[plan.roles[role]], role, check, pa.null(), False).faults
