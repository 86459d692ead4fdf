"""Deciding how a file is to be read: the user's form first, then what the file shows."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.columns.bands import as_events
from pipelines.ingest.read.columns.known import KnownForm, id_fact, known_form, stated_form
from pipelines.ingest.read.columns.matching import (
    FROM_ONE_UNIT,
    METERED,
    Roles,
    infer_table,
    is_time_only,
    match_columns,
    missing_roles,
)
from pipelines.ingest.read.columns.names import (
    CLOCK_WORDS,
    TIME_ROLES,
    conversion,
    key,
    meter_unit,
    words,
)
from pipelines.ingest.read.columns.side_by_side import stack_meters
from pipelines.ingest.read.columns.wide import WideLayout, as_long_rows
from pipelines.ingest.read.files.grid import CellGrid, Integers
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, listed, quoted
from pipelines.ingest.read.values.cells import distinct
from pipelines.ingest.read.values.date_order import find_date_spelling
from pipelines.ingest.read.values.numbers import NumberSpelling, find_number_spelling
from pipelines.ingest.read.values.times import DateSpelling
from storage.tables import TABLES, Table


@dataclass
class ReadPlan:
    """`form` starts as the user's and gains each thing that is worked out; `notes` says what.

    `fixed` holds the values that a column must have in every row, by role. `id_label` is the
    words before a meter's id in a title row. With `midnight_is_last`, 00:00 means 24:00.
    """

    grid: CellGrid
    table: Table
    roles: Roles
    form: Form
    timezone: str
    numbers: NumberSpelling
    dates: DateSpelling
    times_of_day: set[str]
    wide: WideLayout | None
    known: KnownForm | None
    notes: dict[str, str]
    fixed: dict[str, set[str]] = field(default_factory=dict)
    id_label: str | None = None
    midnight_is_last: bool = False

    def header(self, role: str) -> str:
        return self.grid.headers[self.roles[role]]

    def settle(self, **fields: object) -> None:
        self.form = self.form.model_copy(update=fields)

    @property
    def is_power(self) -> bool:
        return self.form.unit in ("kW", "W", "MW")

    @property
    def ignored_columns(self) -> list[str]:
        return [
            header or f"column {at + 1}"
            for at, header in enumerate(self.grid.headers)
            if at not in self.roles.values()
            and header not in self.grid.facts
            and (header or distinct(self.grid.sample.cells[at]))
        ]


def plan_reading(grid: CellGrid, name: str, form: Form, timezone: str) -> ReadPlan:
    """`name` is the file's, without its ending."""
    if events := as_events(grid, form, timezone):
        grid, form = events, form.over(Form(table="events", clock="Europe/London"))
    if form.meters_in_columns:
        grid, form = stack_meters(grid, form), form.over(Form(table="readings"))
    known = known_form(grid)
    if known:
        is_own_table = form.table in (None, known.form.table)
        form = form.over(known.form if is_own_table else Form(clock=known.form.clock))
    wide = as_long_rows(grid, form) if form.table != "units" else None
    if wide:
        grid, form = wide.grid, form.over(wide.form)
    table = TABLES[form.table] if form.table else infer_table(grid, name, form)
    roles = match_columns(grid, table, form)
    _check_complete(grid, table, roles)
    kinds = {column.name: column.kind for column in table.columns} | {"export_kwh": "number"}
    times_of_day = {
        role for role in roles if role in TIME_ROLES and is_time_only(grid, roles[role])
    }
    if (times_of_day or "period" in roles) and "date" not in roles:
        raise RefusalError("its times have no date. Set columns.date to the column that has it.")
    dated = [at for role, at in roles.items() if role in TIME_ROLES or kinds.get(role) == "date"]
    dates, date_note = find_date_spelling(grid, dated, form, timezone)
    counted = [at for role, at in roles.items() if kinds.get(role) in ("number", "whole")]
    numbers = find_number_spelling(grid, counted, form)
    layout = wide.description if wide else "long rows"
    notes = {"form": known.name if known else layout} | grid.notes
    plan = ReadPlan(
        grid, table, roles, form, timezone, numbers, dates, times_of_day, wide, known, notes
    )
    _note_columns(plan)
    if date_note:
        notes["dates"] = date_note
    if numbers.decimal == ",":
        notes["decimal"] = "comma"
    _take_stated_form(plan)
    if table.name in FROM_ONE_UNIT:
        _settle_unit_id(plan, name, is_given=form.unit_id is not None)
    return plan


def _check_complete(grid: CellGrid, table: Table, roles: Roles) -> None:
    if missing := missing_roles(table, roles):
        raise RefusalError(
            f"{table.name} needs a column for {' and '.join(missing)}, and it has only "
            f"{listed(grid.headers)}. Add it, or name it with --set columns.{missing[0]}=HEADER."
        )
    if not len(grid.sample):
        raise RefusalError("it has a header but no rows. Export it again, or remove it.")


def _note_columns(plan: ReadPlan) -> None:
    renamed = []
    for role in plan.roles:
        header = plan.header(role)
        is_converted = role not in ("kwh", "export_kwh") and conversion(header, role) != (1, 0)
        is_ours = plan.wide and (role in plan.wide.form.columns or header == "value")
        is_ours = is_ours or (plan.form.meters_in_columns and role == "kwh")
        if key(header) != key(role) and not is_ours:
            renamed.append(f"{role} from {quoted(header)}" + " (converted)" * is_converted)
    if renamed:
        plan.notes["columns"] = ", ".join(renamed)


def _take_stated_form(plan: ReadPlan) -> None:
    facts = dict(plan.grid.facts)
    for at, header in enumerate(plan.grid.headers):
        if key(header) in ("timezone", "tz") and plan.table.name != "units" and not plan.form.clock:
            zones = distinct(plan.grid.sample.cells[at])
            if len(zones) > 1:
                raise RefusalError(
                    f"its rows are in several time zones ({listed(zones)}). "
                    "Write each time with its offset and set clock=utc, or split the file."
                )
            if zones:
                facts["timezone"] = zones[0]
    if plan.form.clock:
        facts = {name: value for name, value in facts.items() if key(name) != "timezone"}
    said = {word for role in plan.roles if role in TIME_ROLES for word in words(plan.header(role))}
    clocks = {CLOCK_WORDS[word] for word in said & CLOCK_WORDS.keys()}
    if len(clocks) > 1:
        raise RefusalError("it mixes local and UTC times. Set columns.NAME to those of one clock.")
    stated = stated_form(facts)
    # A column's own header outranks the title above it.
    if "unit" in plan.roles or any(meter_unit(plan.header(r)) for r in plan.roles if "kwh" in r):
        stated = stated.model_copy(update={"unit": None})
    plan.form = plan.form.over(Form(clock=next(iter(clocks), None))).over(stated)


def _settle_unit_id(plan: ReadPlan, name: str, is_given: bool) -> None:
    if "unit_id" in plan.roles:
        if not is_given:
            plan.settle(unit_id=None)
            return
        ids = distinct(plan.grid.sample.cells[plan.roles["unit_id"]])
        if len(ids) > 1 and not ids[1].lower().startswith("total"):
            raise RefusalError(
                f"one unit id was given, but it holds several ({listed(ids)}). Leave the id out."
            )
        plan.fixed["unit_id"] = {text.lower() for text in ids[:1]}
    elif plan.table.name in METERED:
        _check_one_meter(plan)
    source = "as given" if is_given else "stated in the file" if plan.form.unit_id else None
    plan.grid.uses_file_name = not source
    plan.id_label = id_fact(plan.grid.facts)
    plan.settle(unit_id=plan.form.unit_id or name)
    source = source or "the file's name; set unit_id to change it"
    plan.notes["unit id"] = f"{quoted(plan.form.unit_id or name)} ({source})"


def _check_one_meter(plan: ReadPlan) -> None:
    """Many meters under a header that we do not know must not pass as one."""
    cells = plan.grid.sample.cells
    telling = ("ts", "date", "period", "channel", "fuel", "unit")
    columns = [at for role, at in plan.roles.items() if role in telling]
    codes = pd.DataFrame({at: _codes(cells[at]) for at in range(len(cells))})
    repeats = codes.duplicated(columns).sum()
    for at in sorted(set(range(len(cells))) - set(plan.roles.values())):
        is_named_id = words(plan.grid.headers[at])[-1:] in (("id",), ("ref",), ("number",))
        is_label = 1 < codes[at].nunique() <= len(codes) / 2
        is_key = repeats > len(codes) / 10 and codes.duplicated([*columns, at]).sum() < repeats / 2
        if is_key or (is_named_id and is_label and not plan.form.unit_id):
            header = plan.grid.headers[at]
            raise RefusalError(
                f"it seems to hold several meters, told apart by {quoted(header)}. "
                f"Set columns.unit_id to that header, or set unit_id if it is one meter."
            )
    # Up to two half hours come twice when the clocks go back.
    differing = codes.drop_duplicates().duplicated(columns)
    if differing.sum() > 2 and differing.mean() > 0.4:
        raise RefusalError(
            "it gives several readings for the same times, and no column says whose each is. "
            "Add a unit_id column, or export one meter to a file."
        )


def _codes(cells: pa.Array) -> Integers:
    return np.asarray(pc.dictionary_encode(cells, null_encoding="encode").indices)
