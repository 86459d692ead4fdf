"""Which column plays which role, and so which table a file holds."""

import re

import numpy as np
import pyarrow.compute as pc

from features.weather import WEATHER_VARIABLES, WEATHER_WORD
from pipelines.ingest.read.columns.names import (
    METER_UNITS,
    header_key,
    header_words,
    is_known_header,
    match_rank,
    meter_unit,
)
from pipelines.ingest.read.files.grid import CellGrid
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, listed, quoted
from pipelines.ingest.read.values.times import HOUR_US, UNTIL, DateSpelling
from pipelines.ingest.read.values.words import ESTIMATES, FLOW_LETTERS, FLOWS, REACTIVE_FLOWS
from storage.tables import TABLES, Table

METERED = ("readings", "nominations")
FROM_ONE_UNIT = (*METERED, "runs")
FUELS = {"electricity", "electric", "elec", "gas"}
OTHER_UNITS = {"kvarh", "kvah", "kvar", "kva", "m3"}
NOT_DEMAND = {"gas", "generation", "generated", "solar", "pv", "production", "heat", "per", "day"}
NOT_DEMAND |= {"export", "feed", "price", "cost", "rate", "tariff", "carbon", "capacity", "max"}
NOT_DEMAND |= {"m2", "ghi", "irradiance", "radiation"}
VARIABLES = [variable.name for variable in WEATHER_VARIABLES]
# These tables require no one column, but a row needs a value.
ANY_ONE_OF = {"weather": VARIABLES, "prices": ["spot_per_mwh", "retail_per_mwh", "export_per_mwh"]}
TIME_ONLY = re.compile(rf"\d\d?[:.]\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?({UNTIL})?", re.IGNORECASE)
# These say where, when, how good or how much power, whatever else is in the header.
NOT_WEATHER = {"id", "code", "station", "time", "flag", "qc", "quality", "status", "generation"}
NOT_WEATHER |= {"kw", "kwh", "mw", "mwh"}
NUMBER = re.compile(r"[-+]?\d{1,9}([.,]\d*)?(e-\d+)?", re.IGNORECASE)
FLOW_WORDS = {"import", "export", "imp", "exp", "flow", "direction", "channel"}

# A role is a column of our table, or a part of one such as `date`. This maps each to its column.
Roles = dict[str, int]


def table_roles(table: Table) -> list[str]:
    """Return the table's columns, and those that some forms add to them."""
    roles = [column.name for column in table.columns]
    if table.name in METERED:
        roles += ["export_kwh", "unit", "fuel"]
    if table.name == "nominations":
        roles += ["channel"]  # only to be refused, since a nomination is net
    if table.name == "readings":
        roles += ["end"]
    if table.name == "market_bids":
        roles += ["utc_time"]
    if "ts" in roles:
        roles += ["date", "period"]
    return roles + (["date", "end_date"] if "start" in roles else [])


def match_columns(grid: CellGrid, table: Table, form: Form) -> Roles:
    """Return the file's column for each role: by the form, by its content, then by its header."""
    roles = _matched_by_form(grid, table, form)
    if table.name in METERED:
        roles = _matched_by_content(grid, roles, table) | roles
    if table.name == "units" and not {"unit_id", "customer_id"} & form.columns.keys():
        # A customer's id stands for the unit's, unless the unit has a column of its own.
        customer = _best_column(grid, "customer_id", roles, table)
        if customer and _best_column(grid, "unit_id", roles | customer, table):
            roles |= customer
    left_out = {role for role, header in form.columns.items() if not header}
    # A date is wanted only beside a time of day or a period, and then it is not the timestamp.
    passed_over = {*roles, *left_out, "unit", "date", "end_date", "period"}
    for role in table_roles(table):
        if role not in passed_over:
            roles |= _best_column(grid, role, roles, table)
    _match_date_parts(grid, roles, table)
    if table.name in FROM_ONE_UNIT and "kwh" not in roles and "export_kwh" not in roles:
        roles |= _only_energy_column(grid, roles)
    if "kwh" in roles and "net" in header_words(grid.headers[roles["kwh"]]):
        roles.pop("export_kwh", None)
    return {role: index for role, index in roles.items() if role not in left_out}


def missing_roles(table: Table, roles: Roles) -> list[str]:
    """Return the table's required columns that nothing in the file stands for."""
    stand_ins = {"ts": "period", "kwh": "export_kwh"}
    missing = [
        column.name
        for column in table.columns
        if column.is_required
        and not {column.name, stand_ins.get(column.name)} & roles.keys()
        and not (column.name == "unit_id" and table.name in FROM_ONE_UNIT)
    ]
    if table.name in ANY_ONE_OF and not roles.keys() & set(table.numbers):
        missing.append(" or ".join(ANY_ONE_OF[table.name]))
    return missing


def other_weather(grid: CellGrid, roles: Roles) -> Roles:
    """Return the other columns of numbers that name some weather, as `relative_humidity_2m`."""
    others: Roles = {}
    for index, header in enumerate(grid.headers):
        words, texts = header_words(header), grid.texts(index)
        is_free = index not in roles.values() and not is_known_header(header)
        is_named = re.fullmatch(r"[a-z]\w{0,60}", name := "_".join(words), re.ASCII)
        is_numbers = texts and all(map(NUMBER.fullmatch, texts))
        is_weather = WEATHER_WORD.search(name) and not NOT_WEATHER & set(words)
        if is_free and is_named and is_numbers and is_weather:
            others.setdefault(name, index)
    return others


def infer_table(grid: CellGrid, name: str, form: Form) -> Table:
    """Return the table that uses the most columns. A word of the file's `name` breaks a tie."""
    scores, refusals = {}, []
    timed = {i for i, h in enumerate(grid.headers) if match_rank(h, "ts") or match_rank(h, "start")}
    for table in TABLES.values():
        if not form.columns.keys() <= set(table_roles(table)):
            continue
        try:
            roles = match_columns(grid, table, form)
        except RefusalError as refusal:
            refusals.append(refusal)
            continue
        is_timeless = not any(column.kind == "instant" for column in table.columns)
        has_times = bool(timed - {roles.get("valid_from")})
        is_guess = is_timeless and (has_times or 2 * len(roles) < len(grid.headers))
        if not missing_roles(table, roles) and (table.name in header_words(name) or not is_guess):
            # Weather or prices count as one column, as a meter's file may carry them too.
            used = {
                table.name if role in ANY_ONE_OF.get(table.name, ()) else role for role in roles
            }
            scores[table.name] = (len(used), table.name in header_words(name))
    if {"readings", "runs"} <= scores.keys() and "readings" not in header_words(name):
        is_runs = "runs" in header_words(name) or not _are_intervals(grid, form)
        for unlikely in METERED if is_runs else ("runs",):
            scores.pop(unlikely, None)
    if scores:
        return TABLES[max(scores, key=scores.__getitem__)]
    if refusals:
        raise refusals[0]
    raise RefusalError(
        f"its columns ({listed(grid.headers)}) make up none of the tables. Name the table with "
        "--table to see what is missing, and map columns with, say, --set columns.kwh=HEADER. "
        "Set header_row=0 if it has no header, or meters_in_columns=true if each has its own."
    )


def _matched_by_form(grid: CellGrid, table: Table, form: Form) -> Roles:
    roles, keys = {}, list(map(header_key, grid.headers))
    for role, header in form.columns.items():
        if role not in table_roles(table):
            raise RefusalError(
                f"columns.{role} is no column of {table.name}. Use {', '.join(table_roles(table))}."
            )
        if not header:
            continue
        places = [index for index, other in enumerate(grid.headers) if other == header]
        places = places or [i for i, key in enumerate(keys) if key == header_key(header)]
        if len(places) != 1:
            raise RefusalError(
                f"columns.{role} is {quoted(header)}, but it has {len(places) or 'no'} columns of "
                f"that name. Choose one of {listed(grid.headers)}."
            )
        roles[role] = places[0]
    return roles


def _matched_by_content(grid: CellGrid, taken: Roles, table: Table) -> Roles:
    """Return the columns of a few set words. Headers such as `Type` say too little to go by."""
    roles: Roles = {}
    for index, header in enumerate(grid.headers):
        if index in taken.values() or header_key(header) in ("unitid", "isestimated", "kwh"):
            continue
        commonest = grid.texts(index, 20_000)[:8]
        # Files joined end to end repeat their header among the values.
        values = {text.lower() for text in commonest if text != header}
        words = set(header_words(header))
        flows = FLOWS | (FLOW_LETTERS if FLOW_WORDS & words else {})
        is_flag = values and {"type", "flag", "quality", "status", "estimated"} & words
        is_watts = values == {"w"} and "unit" in header_key(header)
        if is_watts or values & {*METER_UNITS, *OTHER_UNITS} - {"w", "m3"}:
            roles.setdefault("unit", index)
        elif values & flows.keys() and values <= {*flows, "net", *REACTIVE_FLOWS}:
            roles.setdefault("channel", index)
        elif values and values <= FUELS:
            roles.setdefault("fuel", index)
        elif values & {"actual", "estimated"} or (is_flag and values <= ESTIMATES.keys()):
            roles.setdefault("is_estimated", index)
    return {role: index for role, index in roles.items() if role in table_roles(table)}


def _best_column(grid: CellGrid, role: str, taken: Roles, table: Table) -> Roles:
    """Return the role with the free column that best names it, or nothing if none does."""
    ranks = {
        index: found
        for index, header in enumerate(grid.headers)
        if index not in taken.values()
        and (found := match_rank(header, role))
        and (header_key(header) != "id" or _is_own_id(grid, index, role, table))
    }
    best = [index for index in ranks if ranks[index] == min(ranks.values())]
    if any(not grid.sample.cells[index].equals(grid.sample.cells[best[0]]) for index in best):
        raise RefusalError(
            f"the columns {listed([grid.headers[index] for index in best])} could each be {role}. "
            f"Remove one, or set columns.{role}."
        )
    return {role: best[0]} if best else {}


def _is_own_id(grid: CellGrid, index: int, role: str, table: Table) -> bool:
    """A bare `id` that differs in every row numbers the rows, not the meters."""
    cells = grid.sample.cells[index]
    is_repeated = len(pc.unique(cells)) < len(cells)
    is_subject = table.name == role.removesuffix("_id") + "s"
    return is_subject or (table.name in FROM_ONE_UNIT and is_repeated)


def _match_date_parts(grid: CellGrid, roles: Roles, table: Table) -> None:
    if "ts" in roles and "period" not in roles and _has_no_times(grid, roles["ts"]):
        period = _best_column(grid, "period", roles, table).get("period")
        if period is not None:
            roles |= {"date": roles.pop("ts"), "period": period}
            if is_time_only(grid, period):
                roles["ts"] = roles.pop("period")
    if "period" in roles and "ts" in roles:
        roles.setdefault("date", roles.pop("ts"))
    times = [roles[role] for role in ("ts", "start", "end") if role in roles]
    if "period" in roles or any(is_time_only(grid, index) for index in times):
        for role in ("date", "end_date"):
            if role not in roles:
                roles |= _best_column(grid, role, roles, table)


def is_time_only(grid: CellGrid, index: int) -> bool:
    """Return whether a column holds times of day with no date."""
    return any(map(TIME_ONLY.fullmatch, grid.texts(index, 200)[:1]))


def _has_no_times(grid: CellGrid, index: int) -> bool:
    texts = grid.texts(index, 200)
    return not any(re.search(r"(?<![\d:+])(?!00:00|12:00 ?AM)\d\d?:\d\d", text) for text in texts)


def _only_energy_column(grid: CellGrid, roles: Roles) -> Roles:
    free = {i: h for i, h in enumerate(grid.headers) if meter_unit(h) and i not in roles.values()}
    if len(free) != 1:
        return {}
    ((index, header),) = free.items()
    is_other = NOT_DEMAND & set(header_words(header)) or re.search(r"(?i)/ ?[km]?w", header)
    return {} if is_other else {"kwh": index}


def _are_intervals(grid: CellGrid, form: Form) -> bool:
    """Return whether rows with a start and an end are a meter's: short, and equally long."""
    roles = match_columns(grid, TABLES["runs"], form)
    if is_time_only(grid, roles["start"]):
        return True
    spelling = DateSpelling(form.day_first is not False, pattern=form.date_format)
    start, end = (spelling.read(grid.sample.column(roles[r], r)) for r in ("start", "end"))
    is_known = start.is_known & end.is_known
    lengths = (end.values - start.values)[is_known]
    if not len(lengths):
        return False
    is_regular = np.mean(lengths == np.median(lengths)) > 0.8 and np.median(lengths) <= HOUR_US
    min_gap = np.diff(np.unique(start.values[is_known])).min(initial=2 * HOUR_US)
    return bool(is_regular and min_gap <= HOUR_US)
