"""One batch of cells as typed rows, each with its fault if it cannot be used."""

import re
from collections import Counter
from dataclasses import replace
from datetime import UTC, date
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Bools
from features.weather import variable_names
from pipelines.ingest.causes import FAULT_FIELDS
from pipelines.ingest.read.columns.names import KILO, header_key, unit_conversion
from pipelines.ingest.read.files.grid import CellBatch
from pipelines.ingest.read.neighbours import EXTRA_FIELDS
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.stamps import interval_minutes, is_spare_period, utc_times
from pipelines.ingest.read.values.cells import BLANKS, MISSING, as_text, matches, to_mask
from pipelines.ingest.read.values.times import EPOCH, MICROSECOND, MINUTE_US, Times, parse_time
from pipelines.ingest.read.values.words import (
    BOOLEANS,
    ESTIMATES,
    REACTIVE_FLOWS,
    TOTAL_LABEL,
    parse_flag,
    parse_text,
)
from storage.tables import ARROW_TYPES, MAX_AMOUNT, MAX_EVENT_DURATION, Column

TRAIL_FIELDS = {"source_row": pa.int64(), **FAULT_FIELDS, "raw": pa.string()}
MAX_WHOLE = 2**31 - 1
MAX_RAW_CHARS = 2_000

Columns = dict[str, pa.Array]


def staged_schema(plan: ReadPlan) -> pa.Schema:
    """Return the schema of the rows that `convert` returns."""
    fields = {field.name: field.type for field in plan.table.schema} | TRAIL_FIELDS
    return pa.schema(fields | EXTRA_FIELDS if plan.needs_neighbours else fields)


def convert(plan: ReadPlan, batch: CellBatch) -> tuple[pa.Table, Counter[str]]:
    """Return a batch's typed rows, and a count by kind of the rows that were no data."""
    for role, allowed in plan.fixed.items():
        plan.column(batch, role).parse(partial(_check_among, allowed), pa.null(), blanks={""})
    columns = _read_columns(plan, batch) | {"source_row": pa.array(batch.rows)}
    _refuse_absurd_terms(plan, batch, columns)
    skipped = _padding_rows(plan, batch, columns)
    if batch.faults:
        first_faults = pc.coalesce(*batch.faults)
        columns |= dict(zip(FAULT_FIELDS, first_faults.flatten(), strict=True))
        columns["raw"] = _raw_text(batch, first_faults.is_valid())
        _check_one_table(plan, batch, columns["raw"])
        skipped = _non_data_rows(plan, columns["raw"]) | skipped
    schema = staged_schema(plan)
    arrays = [columns.get(field.name) or pa.nulls(len(batch), field.type) for field in schema]
    rows = pa.table(arrays, schema=schema)
    is_skipped, counts = np.zeros(len(batch), bool), Counter[str]()
    for kind, is_kind in skipped.items():
        counts[kind] = len(np.unique(batch.rows[is_kind & ~is_skipped]))
        is_skipped |= is_kind
    return (rows.filter(~is_skipped) if is_skipped.any() else rows), counts


def _check_among(allowed: set[str], text: str) -> None:
    if text.lower() not in allowed:
        raise ValueError(f"is not {' or '.join(sorted(allowed))}")


def _raw_text(batch: CellBatch, is_bad: pa.Array) -> pa.Array:
    texts = [as_text(cells.filter(is_bad)).fill_null("") for cells in batch.cells]
    joined = pc.utf8_slice_codeunits(pc.binary_join_element_wise(*texts, ","), 0, MAX_RAW_CHARS)
    return pc.replace_with_mask(pa.nulls(len(batch), pa.string()), is_bad, joined)


def _read_columns(plan: ReadPlan, batch: CellBatch) -> Columns:
    columns: Columns = {}
    for column in plan.table.columns:
        name = column.name
        is_replaced = name in plan.fixed or name not in plan.roles
        if name == "unit_id" and plan.form.unit_id and is_replaced:
            columns[name] = pa.repeat(plan.form.unit_id, len(batch))
        elif name == "ts":
            columns |= _read_interval(plan, batch, utc_times(plan, batch, name))
        elif name == "start":
            columns |= _read_span(plan, batch)
        elif name in plan.roles and name not in columns:
            columns[name] = _read_column(plan, batch, column)
    if plan.table.name in ("weather", "prices"):
        values = [columns[name] for name in plan.table.numbers if name in columns]
        is_empty = pc.coalesce(*values).is_null()
        plan.column(batch, "ts" if "ts" in plan.roles else "date").reject(
            is_empty, f"has no {plan.table.name}"
        )
    if "kwh" in plan.table.schema.names:
        columns |= _read_energy(plan, batch, columns)
    return columns


def _read_column(plan: ReadPlan, batch: CellBatch, column: Column) -> pa.Array:
    cells, kind = plan.column(batch, column.name, column.is_required), ARROW_TYPES[column.kind]
    if column.kind in ("number", "whole"):
        return _read_number(plan, batch, column)
    if column.kind == "instant":
        return utc_times(plan, batch, column.name).to_arrow()
    if column.kind == "date":
        return cells.parse(partial(_local_date, plan), kind)
    if column.kind == "boolean":
        meanings = ESTIMATES | BOOLEANS if column.name == "is_estimated" else BOOLEANS
        return cells.parse(partial(parse_flag, meanings=meanings), kind)
    return cells.parse(partial(parse_text, column, plan.header(column.name)), kind, BLANKS)


def _read_number(plan: ReadPlan, batch: CellBatch, column: Column) -> pa.Array:
    name, cells = column.name, plan.column(batch, column.name, column.is_required)
    factor, shift = unit_conversion(plan.header(name), name)
    suffix = "%" if name.endswith("_pct") else ""
    if name in ("kwh", "export_kwh"):
        factor, suffix = KILO[plan.form.unit or "kWh"], (plan.form.unit or "").lower()
    values = plan.numbers.read(cells, suffix)
    values = values if (factor, shift) == (1, 0) else _scaled(values, factor, shift)
    if plan.table.name == "weather" and name not in variable_names([]):
        # Weather services write a gap as -999 or -9999, and these columns have no range to show it.
        values = pc.if_else(pc.less_equal(values, -999), None, values)
    if column.low is not None:
        cells.reject(pc.less(values, column.low), f"is below {column.low:g}")
    if column.high is not None:
        cells.reject(pc.greater(values, column.high), f"is above {column.high:g}")
    if column.kind != "whole":
        return values
    is_huge = pc.greater(pc.abs(values), MAX_WHOLE)
    is_broken = pc.or_(pc.not_equal(pc.round(values), values), is_huge)
    cells.reject(is_broken, "is not a whole number of a likely size")
    return pc.if_else(is_broken, None, values).cast(pa.int32())


def _scaled(values: pa.Array, factor: pa.Array | float, shift: float = 0) -> pa.Array:
    """Return values * factor + shift, rounded so that 273 Wh is exactly the number 0.273 kWh."""
    exact = pc.add(pc.multiply(values, factor), shift)
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = np.round(exact.to_numpy(zero_copy_only=False).clip(-1e290, 1e290), 12)
    return pa.array(rounded, from_pandas=True)


def _local_date(plan: ReadPlan, text: str) -> date:
    shown, offset = parse_time(plan.dates, text)
    try:
        zone = UTC if offset is None else ZoneInfo(plan.timezone)
        return (EPOCH + (shown - (offset or 0)) * MICROSECOND).astimezone(zone).date()
    except OverflowError:
        raise ValueError("is not a day of the calendar") from None


def _read_span(plan: ReadPlan, batch: CellBatch) -> Columns:
    """Return the `start` and `end` of each event or device cycle."""
    start, end = utc_times(plan, batch, "start"), utc_times(plan, batch, "end")
    if plan.known and plan.known.cuts_seconds:
        end = replace(end, values=end.values + MINUTE_US * (end.values == start.values))
    is_backwards = start.is_known & end.is_known & (end.values <= start.values)
    plan.column(batch, "end").reject(is_backwards, "is not after the start")
    return {"start": start.to_arrow(), "end": end.to_arrow()}


def _read_interval(plan: ReadPlan, batch: CellBatch, ts: Times) -> Columns:
    """Return `ts` and any stated `step_minutes`, by which an end stamp is moved to the start."""
    if "end" in plan.roles:
        return {"ts": ts.to_arrow(), "step_minutes": interval_minutes(plan, batch, ts)}
    if not (step := plan.form.step_minutes):
        return {"ts": ts.to_arrow()}
    if plan.form.stamp == "end" and not plan.needs_neighbours:
        ts = replace(ts, values=ts.values - step * MINUTE_US)
    return {"ts": ts.to_arrow(), "step_minutes": pa.repeat(pa.scalar(step, pa.int32()), len(batch))}


def _read_energy(plan: ReadPlan, batch: CellBatch, columns: Columns) -> Columns:
    """Return `kwh` and its `channel`. A register's values are left for `neighbours`."""
    energy: Columns = {}
    kwh = columns.get("kwh") or pa.repeat(0.0, len(batch))
    cells = batch.column(plan.roles[plan.energy_role], "kwh")
    if "export_kwh" in plan.roles:
        column = Column("export_kwh", "number", is_required="kwh" not in plan.roles)
        exported = _read_number(plan, batch, column)
        if not plan.form.negative_demand:
            cells.reject(pc.less(kwh, 0), "is negative, though export has its own column")
        if plan.form.cumulative:
            energy["export_kwh"] = exported
        else:
            kwh = _scaled(pc.subtract(pc.abs(kwh), pc.abs(exported.fill_null(0))), 1)
    elif plan.form.negative_demand and not plan.form.cumulative:
        kwh = pc.subtract(0.0, kwh)
    if "channel" in columns or plan.form.channel:
        stated = columns.get("channel", pa.nulls(len(batch), pa.string()))
        channel = pc.coalesce(stated, pa.scalar(plan.form.channel, pa.string()))
        if {"kwh", "export_kwh"} <= plan.roles.keys():
            channel = pc.replace_substring(channel, "import", "net")
        energy["channel"] = channel
        if not plan.form.cumulative:
            kwh = pc.if_else(to_mask(pc.equal(channel, "export")), pc.abs(kwh), kwh)
            is_wrong = pc.and_(pc.equal(channel, "import"), pc.less(kwh, 0))
            cells.reject(is_wrong, "is export, on the import channel")
    if plan.is_power and not plan.needs_neighbours:
        kwh = _scaled(kwh, pc.divide(columns["step_minutes"], 60.0))
    return energy | {"kwh": kwh}


def _refuse_absurd_terms(plan: ReadPlan, batch: CellBatch, columns: Columns) -> None:
    """Refuse the file, since homes would be paid on the terms that such a row was to replace."""
    checks = [
        (name, pc.greater(pc.abs(values), MAX_AMOUNT), f"is beyond {MAX_AMOUNT:,}")
        for name, values in columns.items()
        if "_per_" in name
    ]
    if plan.table.name == "events":
        length = pc.subtract(columns["end"], columns["start"])
        complaint = f"is more than {MAX_EVENT_DURATION.days} days after the start"
        checks.append(("end", pc.greater(length, pa.scalar(MAX_EVENT_DURATION)), complaint))
    for name, is_absurd, complaint in checks:
        if (first := pc.index(is_absurd, True).as_py()) >= 0:
            text = quoted(as_text(batch.cells[plan.roles[name]])[first].as_py())
            message = f"{name} {text} {complaint}. Correct it, or remove the row."
            raise RefusalError(message, int(batch.rows[first]))


def _non_data_rows(plan: ReadPlan, raw: pa.Array) -> dict[str, Bools]:
    """Return, by kind, which unusable rows were never meant as data. `raw` is their text."""
    bare = pc.replace_substring_regex(raw, r"[ \x{feff}]", "")
    return {
        "empty": matches(raw, r"^[\s,\x1a]*$"),
        "totals": matches(raw, rf"(?i)(^|,)\s*{TOTAL_LABEL}\s*(,|$)"),
        "comment": matches(raw, r"^(```|#[^\w,])"),
        "header": to_mask(pc.equal(bare, ",".join(plan.grid.headers).replace(" ", ""))),
    }


def _padding_rows(plan: ReadPlan, batch: CellBatch, columns: Columns) -> dict[str, Bools]:
    """Return, by kind, the rows that the file's form is known to add and that say nothing."""
    kinds = {}
    if plan.known and plan.known.repeats_rows:
        is_same = [to_mask(pc.equal(cells[1:], cells[:-1])) for cells in batch.cells]
        kinds["repeated"] = np.concatenate([[False], np.all(is_same, axis=0)])
    if "channel" in plan.roles:
        flows = pc.utf8_lower(as_text(batch.cells[plan.roles["channel"]]))
        kinds["reactive"] = to_mask(pc.is_in(flows, pa.array(REACTIVE_FLOWS)))
    if "kwh" in columns and (plan.form.cumulative or "period" in plan.roles):
        cells = as_text(batch.cells[plan.roles[plan.energy_role]])
        is_blank = to_mask(pc.is_in(pc.utf8_lower(cells.fill_null("")), pa.array(MISSING)))
        if plan.form.cumulative:
            kinds["blank register"] = is_blank
        if "period" in plan.roles:
            is_nothing = is_blank | to_mask(pc.equal(columns["kwh"], 0))
            kinds["spare period"] = is_nothing & is_spare_period(plan, batch)
    return kinds


def _check_one_table(plan: ReadPlan, batch: CellBatch, raw: pa.Array) -> None:
    """Refuse a second header or another meter's title, below which rows mean something else."""
    # A row of data has a time in it, and a header or a title does not.
    worded = raw.filter(~matches(raw, r"\d:\d\d")).drop_null()
    for text in pc.unique(worded)[:1_000].to_pylist():
        if _is_other_header(plan, text) or _is_other_title(plan, text):
            raise RefusalError(
                f"{quoted(text)} begins another table. Keep one table to a file.",
                int(batch.rows[pc.index(raw, text).as_py()]),
            )


def _is_other_header(plan: ReadPlan, text: str) -> bool:
    ours, cells = list(map(header_key, plan.grid.headers)), list(map(header_key, text.split(",")))
    has_our_names = len({*cells} & {*ours} - {""}) > 1
    is_reshaped = plan.wide or plan.form.meters_in_columns or plan.form.header_row == 0
    return has_our_names and not is_reshaped and "".join(cells) != "".join(ours)


def _is_other_title(plan: ReadPlan, text: str) -> bool:
    if not plan.id_label:
        return False
    label, meter = header_key(plan.id_label), header_key(plan.grid.facts[plan.id_label])
    return header_key(re.split("[:=,]", text)[0]) == label and header_key(text) != label + meter
