"""One batch of cells as typed rows, each with its fault if it cannot be used."""

from collections import Counter
from dataclasses import replace
from functools import partial, reduce

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Bools
from features.weather import variable_names
from pipelines.ingest.causes import FAULT_FIELDS
from pipelines.ingest.read import timestamps
from pipelines.ingest.read.cells import BLANKS, MISSING, CellBatch, as_text, matches, to_mask
from pipelines.ingest.read.columns import names
from pipelines.ingest.read.columns.matching import ANY_ONE_OF
from pipelines.ingest.read.plan import BY_HEADER, ReadPlan
from pipelines.ingest.read.refusal import RefusalError, quoted
from pipelines.ingest.read.values import words
from storage.tables import ARROW_TYPES, MAX_AMOUNT, MAX_EVENT_DURATION, Column

AUDIT_FIELDS = {"source_row": pa.int64(), **FAULT_FIELDS, "raw": pa.string()}
MAX_RAW_CHARS = 2_000
# The fastest public chargers, and more than any car's battery holds.
MAX_RUN_KW, MAX_RUN_KWH = 350, 300
POWER_MARGIN = 1.1  # the mains may be a tenth above its nominal voltage
NO_SAMPLE = pa.array([*MISSING, "unavailable", "unknown"])

Columns = dict[str, pa.Array]


def staged_schema(plan: ReadPlan) -> pa.Schema:
    """Return the schema of the rows that `convert` returns."""
    fields = {field.name: field.type for field in plan.table.schema} | AUDIT_FIELDS
    if plan.needs_neighbours:
        fields |= dict.fromkeys(plan.energy_roles, pa.float64()) | {"step_minutes": pa.int32()}
    return pa.schema(fields | ({"tariff": pa.string()} if plan.has_tariffs else {}))


def convert(plan: ReadPlan, batch: CellBatch) -> tuple[pa.Table, Counter[str]]:
    """Return a batch's typed rows, and a count by kind of the rows that were left out."""
    columns = _read_columns(plan, batch) | {"source_row": pa.array(batch.rows)}
    _check_terms(plan, batch, columns)
    left_out = _padding_rows(plan, batch, columns)
    if batch.faults:
        faults = pc.coalesce(*batch.faults)
        columns |= dict(zip(FAULT_FIELDS, faults.flatten(), strict=True))
        texts = [as_text(cells.filter(faults.is_valid())).fill_null("") for cells in batch.cells]
        raw = pc.utf8_slice_codeunits(pc.binary_join_element_wise(*texts, ","), 0, MAX_RAW_CHARS)
        columns["raw"] = pc.replace_with_mask(pa.nulls(len(batch), "str"), faults.is_valid(), raw)
        left_out = _non_data_rows(plan, batch, columns["raw"]) | left_out
    schema = staged_schema(plan)
    arrays = [columns.get(field.name) or pa.nulls(len(batch), field.type) for field in schema]
    rows = pa.table(arrays, schema=schema)
    is_left_out, counts = np.zeros(len(batch), bool), Counter[str]()
    for kind, is_kind in left_out.items():
        counts[kind] = len(np.unique(batch.rows[is_kind & ~is_left_out]))
        is_left_out |= is_kind
    return (rows.filter(~is_left_out) if is_left_out.any() else rows), counts


def _read_columns(plan: ReadPlan, batch: CellBatch) -> Columns:
    columns: Columns = {}
    for column in plan.table.columns:
        if (name := column.name) == "unit_id" and plan.form.unit_id and plan.energy_roles:
            columns[name] = pa.repeat(plan.form.unit_id, len(batch))
            for own in plan.texts(name)[:1]:
                is_other = pc.not_equal(plan.column(batch, name).parse(str, pa.string()), own)
                plan.column(batch, name).reject(is_other, f"is not {quoted(own)}")
        elif name == "ts":
            columns |= timestamps.read_interval(plan, batch)
        elif name == "start":
            columns |= timestamps.read_span(plan, batch)
        elif name in plan.roles and name not in {*columns, "kwh", "channel"}:
            columns[name] = _read_column(plan, batch, column)
    if plan.table.name in ANY_ONE_OF:
        is_empty = pc.coalesce(*(columns[n] for n in plan.table.numbers if n in columns)).is_null()
        cells = plan.column(batch, "ts" if "ts" in plan.roles else "date")
        cells.reject(is_empty, f"has no {plan.table.name}")
    if plan.energy_roles:
        columns |= _read_labels(plan, batch)
        columns |= _read_energy(plan, batch, columns)
    return columns


def _read_column(plan: ReadPlan, batch: CellBatch, column: Column) -> pa.Array:
    cells, kind = plan.column(batch, column.name, column.is_required), ARROW_TYPES[column.kind]
    if column.kind in ("number", "whole"):
        return _read_number(plan, batch, column)
    if column.kind == "instant":
        return timestamps.utc_times(plan, batch, column.name).to_arrow()
    if column.kind == "date":
        return cells.parse(partial(timestamps.local_date, plan), kind)
    if column.kind == "boolean":
        meanings = (words.ESTIMATES if column.name == "is_estimated" else {}) | words.BOOLEANS
        return cells.parse(partial(words.parse_flag, meanings=meanings), kind)
    return cells.parse(partial(words.parse_text, column, plan.header(column.name)), kind, BLANKS)


def _read_number(plan: ReadPlan, batch: CellBatch, column: Column) -> pa.Array:
    name, cells = column.name, plan.column(batch, column.name, column.is_required)
    factor, shift = names.unit_conversion(plan.header_with_unit(name), name)
    suffix = "%" if name.endswith("_pct") else ""
    if name in plan.energy_roles:
        own = plan.why.get("unit") == BY_HEADER and names.meter_unit(plan.header(name))
        unit = own or plan.form.unit or "kWh"
        factor, suffix = names.KILO[unit], unit.lower()
    values = plan.numbers.read(cells, suffix)
    if name in plan.energy_roles and plan.row_unit:
        ratios = plan.column(batch, "unit").parse(partial(_unit_ratio, plan), pa.float64())
        values = _scaled(values, ratios.fill_null(1))
    values = values if (factor, shift) == (1, 0) else _scaled(values, factor, shift)
    if plan.table.name == "weather" and name not in variable_names([]):
        # Weather services write a gap as -999 or -9999, and these columns have no range to show it.
        values = pc.if_else(pc.less_equal(values, -999), None, values)
    for limit, side, beyond in ((column.low, "below", pc.less), (column.high, "above", pc.greater)):
        if limit is not None:
            cells.reject(beyond(values, limit), f"is {side} {limit:g}")
    if column.kind != "whole":
        return values
    is_broken = pc.not_equal(values.cast(pa.int32(), safe=False), values)
    cells.reject(is_broken, "is not a whole number of a likely size")
    return pc.if_else(is_broken, None, values).cast(pa.int32())


def _unit_ratio(plan: ReadPlan, text: str) -> float:
    """Return how many of the commonest unit make up a row's own."""
    unit, usual = names.meter_unit(text) or "", plan.row_unit or ""
    if plan.channels.of(text) != names.IGNORE and unit[-1:] != usual[-1:]:
        raise ValueError(f"is not {usual}")
    return names.KILO[unit or usual] / names.KILO[usual]


def _scaled(values: pa.Array, factor: pa.Array | float, shift: float = 0) -> pa.Array:
    """Return values * factor + shift, rounded so that 273 Wh is exactly the number 0.273 kWh."""
    exact = pc.add(pc.multiply(values, factor), shift).to_numpy(zero_copy_only=False)
    return pa.array(np.round(exact.clip(-1e290, 1e290), 12), from_pandas=True)


def _read_labels(plan: ReadPlan, batch: CellBatch) -> Columns:
    """Return each row's `channel` and `tariff`. The channel is IGNORE if the row is not metered."""

    def flow(role: str, text: str) -> str | None:
        found = plan.channels.of(text)
        if role == "channel" and not found:
            raise ValueError("is not import or export (set channels.LABEL)")
        is_net = found == "import" and {"kwh", "export_kwh"} <= plan.roles.keys()
        return ("net" if is_net else found) if role == "channel" or found == names.IGNORE else None

    roles = [role for role in ("fuel", "unit", "channel") if role in plan.roles]
    flows = [plan.column(batch, role).parse(partial(flow, role), pa.string()) for role in roles]
    flows += [pa.repeat(plan.form.channel, len(batch))] if plan.form.channel else []
    columns = {"channel": pc.coalesce(*flows)} if flows else {}
    if plan.has_tariffs:
        named = [role for role in ("tariff", "channel") if role in plan.roles]
        found = [plan.column(batch, r).parse(plan.channels.tariff, pa.string()) for r in named]
        headed = pa.repeat(names.tariff_of(plan.header(plan.energy_roles[0])), len(batch))
        columns["tariff"] = pc.coalesce(*found, headed)
    return columns


def _read_energy(plan: ReadPlan, batch: CellBatch, columns: Columns) -> Columns:
    """Return `kwh`, the imports less the exports. Registers are left apart, for `neighbours`."""
    roles, form = plan.energy_roles, plan.form
    kind = next(column for column in plan.table.columns if column.name == "kwh")
    exports = [role for role in roles if role.startswith("export") and "kwh" in roles]
    due = {role: role not in exports and not form.blank_is_zero for role in roles}
    energy = {r: _read_number(plan, batch, replace(kind, name=r, is_required=due[r])) for r in due}
    cells = batch.column(plan.roles[roles[0]], "kwh")
    if form.cumulative:
        return energy
    if exports and not form.negative_demand:
        cells.reject(pc.less(energy["kwh"], 0), "is negative, though export has its own column")
    if form.negative_demand:
        energy = {role: pc.subtract(0.0, values) for role, values in energy.items()}
    kwh = energy[roles[0]]
    if len(roles) > 1:
        signed = [pc.negate(pc.abs(energy[r])) if r in exports else energy[r] for r in roles]
        total = _scaled(reduce(pc.add, (each.fill_null(0) for each in signed)), 1)
        kwh = pc.if_else(pc.coalesce(*signed).is_valid(), total, None)
    if channel := columns.get("channel"):
        kwh = pc.if_else(to_mask(pc.equal(channel, "export")), pc.abs(kwh), kwh)
        is_wrong = pc.and_(pc.equal(channel, "import"), pc.less(kwh, 0))
        cells.reject(is_wrong, "is export, on the import channel")
    if plan.is_power and not plan.needs_neighbours:
        kwh = _scaled(kwh, pc.divide(columns["step_minutes"], 60.0))
    if plan.table.name == "runs":
        is_impossible = pc.greater(kwh, _most_kwh(plan, batch, columns))
        cells.reject(is_impossible, "is more than a device can take in that time")
    return {"kwh": kwh}


def _most_kwh(plan: ReadPlan, batch: CellBatch, columns: Columns) -> pa.Array:
    """Return the most energy that each run can take, at any power that its row states."""
    kw: pa.Array | float = MAX_RUN_KW
    if "max_power_kw" in plan.roles:  # from a copy, so that an unusable power spoils no row
        stated = _read_number(plan, batch.head(len(batch)), Column("max_power_kw", "number"))
        stated = pc.if_else(pc.greater(stated, 0), pc.multiply(stated, POWER_MARGIN), None)
        kw = pc.min_element_wise(stated, MAX_RUN_KW)
    hours = pc.divide(pc.add(pc.minutes_between(columns["start"], columns["end"]), 1), 60.0)
    return pc.min_element_wise(pc.multiply(hours, kw), MAX_RUN_KWH)


def _check_terms(plan: ReadPlan, batch: CellBatch, columns: Columns) -> None:
    """Refuse the file, since homes would be paid on the terms that such a row was to replace."""
    too_much, prices = f"is beyond {MAX_AMOUNT:,}", [name for name in columns if "_per_" in name]
    checks = [(name, pc.greater(pc.abs(columns[name]), MAX_AMOUNT), too_much) for name in prices]
    if plan.table.name == "events":
        length = pc.subtract(columns["end"], columns["start"])
        complaint = f"is more than {MAX_EVENT_DURATION.days} days after the start"
        checks.append(("end", pc.greater(length, pa.scalar(MAX_EVENT_DURATION)), complaint))
    for name, is_bad, complaint in checks:
        if (first := pc.index(is_bad, True).as_py()) >= 0:
            text = quoted(as_text(batch.cells[plan.roles[name]])[first].as_py())
            message = f"{name} {text} {complaint}. Correct it, or remove the row."
            raise RefusalError(message, int(batch.rows[first]))


def _non_data_rows(plan: ReadPlan, batch: CellBatch, raw: pa.Array) -> dict[str, Bools]:
    """Return, by kind, which unusable rows were never meant as data. `raw` is their text."""
    role = next(role for role in ("date", *plan.roles) if role in plan.roles)
    cells = pc.utf8_trim(as_text(batch.cells[plan.roles[role]]), " \ufeff")
    return {
        "empty": matches(raw, r"^[\s,\x1a]*$"),
        "totals": matches(raw, rf"(?i)(^|,)\s*{words.TOTAL_LABEL}\s*(,|$)"),
        "comments": matches(raw, r"^(```|#[^\w,])"),
        "headers": to_mask(pc.and_(raw.is_valid(), pc.equal(cells, plan.header(role)))),
    }


def _padding_rows(plan: ReadPlan, batch: CellBatch, columns: Columns) -> dict[str, Bools]:
    """Return, by kind, the rows that are not metered, or that only fill a place in the layout."""
    kinds = {}
    if "channel" in columns:
        kinds["not metered electricity"] = to_mask(pc.equal(columns["channel"], names.IGNORE))
    if plan.energy_roles and (plan.form.cumulative or plan.wide or "period" in plan.roles):
        cells = as_text(batch.cells[plan.roles[plan.energy_roles[0]]]).fill_null("")
        is_blank = to_mask(pc.is_in(pc.utf8_trim(pc.utf8_lower(cells), " ."), NO_SAMPLE))
        if plan.form.cumulative:
            kinds["with no reading of the register"] = is_blank
        else:
            is_nonexistent = timestamps.is_nonexistent(plan, batch)
            is_nothing = is_blank | to_mask(pc.equal(columns["kwh"], 0))
            kinds["at times that the day did not have"] = is_nothing & is_nonexistent
    return kinds
