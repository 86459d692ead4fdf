"""Decide how to read a table: by the user's form first, and then by what the file shows."""

from dataclasses import dataclass, field
from functools import cached_property

import pandas as pd
import pyarrow.compute as pc
from pydantic import ValidationError

from features.calendar import PERIOD_MINUTES
from pipelines.ingest.read.cells import CellBatch, CellColumn, CellGrid
from pipelines.ingest.read.columns import layouts, matching, names
from pipelines.ingest.read.columns.names import TIME_ROLES, Channels, header_key, header_words
from pipelines.ingest.read.files.heading import stated_options
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import NoTableError, RefusalError, listed, quoted
from pipelines.ingest.read.saved_forms import built_in_form
from pipelines.ingest.read.values import formats
from pipelines.ingest.read.values.times import MINUTE_US, Clock, DateFormat
from storage.tables import TABLES, Table

STATED, BY_HEADER = "stated in the file", "as its header says"


@dataclass
class ReadPlan:
    """How a table is to be read. `form` starts as the user's, and gains what is worked out."""

    headers: list[str]  # as the file has them
    grid: CellGrid
    table: Table
    roles: matching.Roles
    form: Form
    timezone: str  # the workspace's, unless the file names a winter time, as CET
    wide: layouts.WideLayout | None
    notes: dict[str, str]  # for the report, by topic
    stated: dict[str, str]  # the options that stand around the table
    why: dict[str, str] = field(default_factory=dict)  # by option that was worked out
    numbers: formats.NumberFormat = field(default_factory=formats.NumberFormat)
    dates: DateFormat = field(default_factory=DateFormat)
    clock: Clock = field(default_factory=Clock)
    channels: Channels = field(default_factory=lambda: Channels([], {}))
    times_of_day: set[str] = field(default_factory=set)  # the roles whose date is elsewhere
    row_unit: str | None = None  # the unit that the rows themselves name
    winter_name: str = ""  # such as CET, which some write for summer time too
    counts_periods: bool = True  # in real time from midnight, and not as places on the clock
    other_ids: set[str] = field(default_factory=set)  # that its meter may have been loaded under
    midnight_is_last: bool = False  # 00:00 means 24:00
    is_sampled: bool = False  # a register or a power, at irregular times

    def header(self, role: str) -> str:
        """Return the header of a role's column, or "" if it has none."""
        return self.grid.headers[self.roles[role]] if role in self.roles else ""

    def header_with_unit(self, role: str) -> str:
        """Return a role's header, and for a price any unit that stands elsewhere in the file."""
        if "_per_" not in role or names.meter_unit(self.header(role)):
            return self.header(role)
        firsts = [text for i in range(len(self.grid.headers)) for text in self.grid.texts(i, 1)]
        units = filter(names.PRICE_UNIT.search, [self.stated.get("unit", ""), *firsts])
        return f"{self.header(role)} ({next(units, '')})"

    def texts(self, role: str, max_rows: int | None = None) -> list[str]:
        """Return a role's different values in the sample, the commonest first."""
        texts = self.grid.texts(self.roles[role], max_rows) if role in self.roles else []
        return [text for text in texts if text != self.header(role) or len(texts) == 1]

    def column(self, batch: CellBatch, role: str, is_required: bool = False) -> CellColumn:
        """Return a role's cells in a batch."""
        return batch.column(self.roles[role], role, is_required)

    def decide(self, why: str, **options: object) -> None:
        """Set each of these options that has no value yet, and record `why` as its evidence."""
        new = {k: v for k, v in options.items() if v is not None and getattr(self.form, k) is None}
        self.form = self.form.model_copy(update=new)
        self.why |= dict.fromkeys(new, why)

    def note(self, option: str, text: str) -> None:
        """Report an option, with its evidence unless a form gave it."""
        why = f" ({self.why[option]})" if option in self.why else ""
        self.notes.setdefault(option.replace("_", " "), text + why)

    @property
    def energy_roles(self) -> list[str]:
        """The roles of the columns that make up `kwh`, with those of import first."""
        roles = [role for role in self.roles if role.split()[0] in names.ENERGY_ROLES]
        return sorted(roles, key=lambda role: (role.startswith("export"), role))

    @cached_property
    def has_tariffs(self) -> bool:
        """Whether a row may hold just one tariff's part of its interval."""
        own = [self.header(role) for role in self.energy_roles[:2]]
        labels = [*self.texts("tariff"), *self.texts("channel"), *own * (len(own) == 1)]
        return self.table.name in matching.METERED and any(map(self.channels.tariff, labels))

    @property
    def has_one_socket(self) -> bool:
        """Whether a unit is a charger or a car. A user or a home may have two runs at once."""
        words = {word for header in self.headers for word in header_words(header)}
        is_charger = names.KINDS["charger"] & names.keywords(self.header("unit_id"))
        return bool(is_charger) and not words & {"connector", "socket", "port", "outlet"}

    @property
    def is_power(self) -> bool:
        return self.form.unit in names.POWER_UNITS.values()

    @property
    def period_us(self) -> int:
        """The length of one of the file's numbered periods."""
        return (self.form.step_minutes or PERIOD_MINUTES) * MINUTE_US

    @property
    def needs_neighbours(self) -> bool:
        """Whether a row's energy or its start depends on the rows around it."""
        has_step = self.form.step_minutes or "end" in self.roles
        needs_step = (self.is_power or self.form.stamp == "end") and not has_step
        is_needed = self.form.cumulative or self.is_sampled or needs_step
        return bool(is_needed) and "ts" in self.table.schema.names

    @property
    def ignored_columns(self) -> list[str]:
        free = [(i, h) for i, h in enumerate(self.grid.headers) if i not in self.roles.values()]
        free = [(i, h) for i, h in free if h not in self.grid.facts and (h or self.grid.texts(i))]
        return [header or f"column {index + 1}" for index, header in free]

    @property
    def columns(self) -> list[str]:
        return [c.name for c in self.table.columns if c.is_required or c.name in self.roles]

    def description(self, is_alone: bool) -> dict[str, object]:
        """Return a form for any file with these headers, without what was assumed or may vary."""
        omitted = {key for key, why in self.why.items() if why.startswith(("assumed", STATED))}
        omitted |= {"unit"} if self.why.get("unit") == BY_HEADER else set()
        omitted |= {"stamp", "step_minutes"} if self.wide else set()
        omitted |= set() if is_alone else {*self.why}  # the file's other tables may differ
        found = [r for r in self.roles if is_alone and self.grid.headers.count(self.header(r)) == 1]
        columns = {
            name: " + ".join(self.header(role) for role in self.roles if role.split()[0] == name)
            for name in matching.table_roles(TABLES[self.table.name])
            if name in found or name in self.form.columns
        }
        options = self.form.model_dump(exclude_defaults=True, exclude=omitted)
        return {"headers": self.headers, **options, "table": self.table.name, "columns": columns}


def plan_reading(grid: CellGrid, name: str, form: Form, timezone: str) -> ReadPlan:
    """Return a grid's table, columns and formats. `name` is the file's, without its ending."""
    if events := layouts.as_events(grid, form, timezone):
        grid, form = events, form.with_defaults(Form(table="events", clock="Europe/London"))
    known_name, known = built_in_form(headers := [*filter(None, grid.headers)])
    is_own_table = form.table in (None, known.table or "readings")
    form = form.with_defaults(known if is_own_table else Form(clock=known.clock))
    grid, form = layouts.split_ranges(grid, form)
    if form.meters_in_columns:
        grid, form = layouts.stack_meters(grid, form), form.with_defaults(Form(table="readings"))
    if wide := layouts.as_long_rows(grid, form) if form.table != "units" else None:
        grid, form = wide.grid, form.with_defaults(wide.form)
    table = TABLES[form.table] if form.table else matching.infer_table(grid, name, form)
    roles = matching.match_columns(grid, table, form)
    notes = {"form": "long rows"} | grid.notes | ({"form": known_name} if known_name else {})
    if others := table.name == "weather" and matching.other_weather(grid, roles):
        table, roles = table.with_numbers(others), roles | others
        notes["other variables"] = ", ".join(sorted(others))
    if missing := matching.missing_roles(table, roles):
        lack = f"{table.name} needs a column for {' and '.join(missing)}"
        remedy = f"Add it, or name it with --set columns.{missing[0].split()[0]}=HEADER"
        raise NoTableError(f"{lack}, and it has only {listed(grid.headers)}", f"{remedy}.")
    if not len(grid.sample):
        raise NoTableError("it has a header but no rows", "Export it again, or remove it.")
    notes |= {"table": grid.place} if grid.place else {}
    stated = stated_options(grid.facts)
    plan = ReadPlan(headers, grid, table, roles, form, timezone, wide, notes, stated)
    added = {"value", *wide.form.columns.values()} if wide else set()
    named = [(role, h) for role in roles if header_key(h := plan.header(role)) != header_key(role)]
    if renamed := [f"{role.split()[0]} from {quoted(h)}" for role, h in named if h not in added]:
        notes["columns"] = ", ".join(renamed)
    _find_formats(plan)
    if table.name != "units":
        _take_stated_clock(plan)
    if table.name in matching.FROM_ONE_UNIT:
        _choose_unit_id(plan, name)
    return plan


def _find_formats(plan: ReadPlan) -> None:
    grid, roles = plan.grid, plan.roles
    kinds = {column.name: column.kind for column in plan.table.columns}
    kinds |= dict.fromkeys(plan.energy_roles, "number")
    timed = roles.keys() & TIME_ROLES
    plan.times_of_day = {role for role in timed if matching.is_time_only(grid, roles[role])}
    if (plan.times_of_day - {"end"} or "period" in roles) and "date" not in roles:
        raise RefusalError("its times have no date. Set columns.date to the column that has it.")
    dated = [roles[role] for role in roles if role in TIME_ROLES or kinds.get(role) == "date"]
    plan.dates, note = formats.find_date_format(grid, dated, plan.form, plan.timezone)
    counted = [index for role, index in roles.items() if kinds.get(role) in ("number", "whole")]
    plan.numbers = formats.find_number_format(grid, counted, plan.form)
    if plan.dates.is_inferred:
        plan.decide("as its dates show", day_first=plan.dates.day_first)
    if note:
        plan.notes["dates"] = note
    if plan.numbers.decimal == ",":
        plan.decide("as its numbers show", decimal=",")
        plan.note("decimal", "comma")


def _take_stated_clock(plan: ReadPlan) -> None:
    zoned = [i for i, h in enumerate(plan.grid.headers) if header_key(h) in ("timezone", "tz")]
    zones = [zone for index in zoned[:1] for zone in plan.grid.texts(index)]
    stated, known = [*zones, plan.stated.get("clock", "")][0], names.CLOCK_WORDS.keys()
    headed = known & {word for role in TIME_ROLES for word in header_words(plan.header(role))}
    words = headed or ({*header_words(stated)} if known >= {*header_words(stated)} else set())
    clocks = ["wall"] if "bst" in words else sorted({names.CLOCK_WORDS[word] for word in words})
    if not plan.form.clock and (len(clocks) > 1 or len(zones) > 1):
        remedy = "Set columns.NAME to those of one, or add their offsets and set clock=utc"
        raise RefusalError(f"it has several clocks ({listed(clocks + zones)}). {remedy}.")
    # Markets write CET for the wall clock.
    if words and words <= names.KINDS["winter"] and plan.table.name != "prices":
        plan.timezone, plan.winter_name = clocks[0], min(words).upper()
    elif not plan.form.clock and (clock := [*clocks, stated][0]):
        try:
            plan.decide(BY_HEADER if headed else STATED, clock=Form(clock=clock).clock)
        except ValidationError:
            raise RefusalError(f"its time zone {quoted(stated)} is unknown. Set clock.") from None


def _choose_unit_id(plan: ReadPlan, name: str) -> None:
    if not (plan.form.unit_id or "unit_id" in plan.form.columns):
        plan.other_ids = {name, plan.stated.get("unit_id", name)}
    plan.decide(STATED, unit_id=None if "unit_id" in plan.roles else plan.stated.get("unit_id"))
    if plan.table.name in matching.METERED:
        _check_one_series(plan)
    if "unit_id" not in plan.roles:
        plan.grid.uses_file_name = not plan.form.unit_id
        plan.decide("assumed from the file's name; set unit_id to change it", unit_id=name)
    ids = plan.texts("unit_id")
    if plan.form.unit_id and len(ids) > 1 and not ids[1].lower().startswith("total"):
        raise RefusalError(f"it holds several unit ids ({listed(ids)}). Leave yours out.")
    if plan.form.unit_id:
        plan.note("unit_id", quoted(plan.form.unit_id))


def _check_one_series(plan: ReadPlan) -> None:
    """Refuse several meters or channels under a header that we do not know."""
    cells, has_id = plan.grid.sample.cells, "unit_id" in plan.roles
    if not (free := sorted(set(range(len(cells))) - set(plan.roles.values()))):
        return
    encoded = (pc.dictionary_encode(each, "encode").indices.to_numpy() for each in cells)
    codes, is_named = pd.DataFrame(dict(enumerate(encoded))), has_id or plan.form.unit_id
    codes = codes.drop_duplicates([*plan.roles.values()]) if has_id else codes
    key = [index for role, index in plan.roles.items() if role not in plan.energy_roles]
    repeats = codes.duplicated(key).sum()
    for index in free:
        header, is_label = plan.grid.headers[index], 1 < codes[index].nunique() <= len(codes) / 2
        is_id = header_words(header)[-1:] in [("id",), ("ref",), ("number",)] and not is_named
        is_key = repeats > len(codes) / 10 and codes.duplicated([*key, index]).sum() < repeats / 2
        if is_label and (is_key or is_id):
            raise RefusalError(
                f"its rows are told apart by {quoted(header)} ({listed(plan.grid.texts(index))}). "
                "If those are meters, set columns.unit_id to that header. If they are channels, "
                "set channels.LABEL to import, export or ignore for each."
            )
