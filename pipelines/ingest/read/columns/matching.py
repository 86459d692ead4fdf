"""Which column plays which role, and so which table a file holds."""

import re

import numpy as np
import pyarrow.compute as pc

from pipelines.ingest.read.columns.names import METER_UNITS, key, meter_unit, rank, words
from pipelines.ingest.read.files.grid import CellGrid
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, listed, quoted
from pipelines.ingest.read.values.cells import distinct
from pipelines.ingest.read.values.times import HOUR, UNTIL, DateSpelling
from pipelines.ingest.read.values.words import ESTIMATES, FLOW_LETTERS, FLOWS, REACTIVE_FLOWS
from storage.tables import TABLES, Table

METERED = ("readings", "nominations")
FROM_ONE_UNIT = (*METERED, "runs")
FUELS = {"electricity", "electric", "elec", "gas"}
OTHER_UNITS = {"kvarh", "kvah", "kvar", "kva", "m3"}
NOT_DEMAND = {"gas", "generation", "generated", "solar", "pv", "production", "heat", "per", "day"}
NOT_DEMAND |= {"export", "feed", "price", "cost", "rate", "tariff", "carbon", "capacity", "max"}
TIME_ONLY = re.compile(rf"\d\d?[:.]\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?({UNTIL})?", re.IGNORECASE)
FLOW_WORDS = {"import", "export", "imp", "exp", "flow", "direction", "channel"}

Roles = dict[str, int]


def roles_of(table: Table) -> list[str]:
    """The table's columns, and those that some forms add to them."""
    roles = [column.name for column in table.columns]
    if table.name in METERED:
        roles += ["export_kwh", "unit", "fuel"]
    if table.name == "nominations":
        roles += ["channel"]  # only to be refused, since a nomination is net
    if table.name == "readings":
        roles += ["end"]
    if "ts" in roles:
        roles += ["date", "period"]
    return roles + (["date", "end_date"] if "start" in roles else [])


def match_columns(grid: CellGrid, table: Table, form: Form) -> Roles:
    roles = _named_by_user(grid, table, form)
    if table.name in METERED:
        roles = _told_by_content(grid, roles, table) | roles
    if table.name == "units" and not {"unit_id", "customer_id"} & form.columns.keys():
        roles |= _customer_beside_unit(grid, roles, table)
    left_out = {role for role, header in form.columns.items() if not header}
    wanted = [role for role in roles_of(table) if role not in {*roles, *left_out, "unit"}]
    # A date is wanted only beside a time of day or a period, and then it is not the timestamp.
    for role in wanted:
        if role in ("date", "end_date", "period"):
            continue
        if (at := _best(grid, role, roles, table)) is not None:
            roles[role] = at
    _match_date_parts(grid, roles, table)
    if table.name in FROM_ONE_UNIT and "kwh" not in roles and "export_kwh" not in roles:
        roles |= _only_energy_column(grid, roles)
    if "export_kwh" in roles and "kwh" in roles and "net" in words(grid.headers[roles["kwh"]]):
        del roles["export_kwh"]
    return {role: at for role, at in roles.items() if role not in left_out}


def missing_roles(table: Table, roles: Roles) -> list[str]:
    stand_ins = {"ts": "period", "kwh": "export_kwh"}
    return [
        column.name
        for column in table.columns
        if column.is_required
        and not {column.name, stand_ins.get(column.name)} & roles.keys()
        and not (column.name == "unit_id" and table.name in FROM_ONE_UNIT)
    ]


def infer_table(grid: CellGrid, name: str, form: Form) -> Table:
    """The table that uses the most columns. A word of the file's name breaks a tie."""
    scores, refusals = {}, []
    timed = {at for at, h in enumerate(grid.headers) if rank(h, "ts") or rank(h, "start")}
    for table in TABLES.values():
        if not form.columns.keys() <= set(roles_of(table)):
            continue
        try:
            roles = match_columns(grid, table, form)
        except RefusalError as refusal:
            refusals.append(refusal)
            continue
        is_timeless = not any(column.kind == "instant" for column in table.columns)
        has_times = bool(timed - {roles.get("valid_from")})
        is_guess = is_timeless and (has_times or 2 * len(roles) < len(grid.headers))
        if not missing_roles(table, roles) and (table.name in words(name) or not is_guess):
            scores[table.name] = (len(roles), table.name in words(name))
    if {"readings", "runs"} <= scores.keys() and "readings" not in words(name):
        is_runs = "runs" in words(name) or not _are_intervals(grid, form)
        for unlikely in METERED if is_runs else ("runs",):
            scores.pop(unlikely, None)
    if scores:
        return TABLES[max(scores, key=scores.__getitem__)]
    raise (
        refusals[0]
        if refusals
        else RefusalError(
            f"its columns ({listed(grid.headers)}) make up none of the tables. Name the table with "
            "--table to see what is missing, and map columns with, say, --set columns.kwh=HEADER. "
            "Set header_row=0 if it has no header, or meters_in_columns=true if each has its own."
        )
    )


def _named_by_user(grid: CellGrid, table: Table, form: Form) -> Roles:
    roles = {}
    for role, header in form.columns.items():
        if role not in roles_of(table):
            raise RefusalError(
                f"columns.{role} is no column of {table.name}. Use {', '.join(roles_of(table))}."
            )
        if not header:
            continue
        places = [at for at, other in enumerate(grid.headers) if other == header] or [
            at for at, other in enumerate(grid.headers) if key(other) == key(header)
        ]
        if len(places) != 1:
            raise RefusalError(
                f"columns.{role} is {quoted(header)}, but it has {len(places) or 'no'} columns of "
                f"that name. Choose one of {listed(grid.headers)}."
            )
        roles[role] = places[0]
    return roles


def _customer_beside_unit(grid: CellGrid, taken: Roles, table: Table) -> Roles:
    """A customer's id stands for the unit's, unless the unit has a column of its own."""
    if (at := _best(grid, "customer_id", taken, table)) is None:
        return {}
    customer = {"customer_id": at}
    return {} if _best(grid, "unit_id", taken | customer, table) is None else customer


def _told_by_content(grid: CellGrid, taken: Roles, table: Table) -> Roles:
    """Columns of a few set words. Headers such as `Type` say too little to go by."""
    roles: Roles = {}
    for at, header in enumerate(grid.headers):
        if at in taken.values() or key(header) in ("unitid", "isestimated", "kwh"):
            continue
        commonest = distinct(grid.sample.cells[at][:20_000])[:8]
        # Files joined end to end repeat their header among the values.
        said = {text.lower() for text in commonest if text != header}
        flows = FLOWS | (FLOW_LETTERS if FLOW_WORDS & set(words(header)) else {})
        is_flag = bool({"type", "flag", "quality", "status", "estimated"} & set(words(header)))
        if said & {*METER_UNITS, *OTHER_UNITS} - {"w", "m3"} or (
            said == {"w"} and "unit" in key(header)
        ):
            roles.setdefault("unit", at)
        elif said & flows.keys() and said <= {*flows, "net", *REACTIVE_FLOWS}:
            roles.setdefault("channel", at)
        elif said and said <= FUELS:
            roles.setdefault("fuel", at)
        elif said & {"actual", "estimated"} or (is_flag and said and said <= ESTIMATES.keys()):
            roles.setdefault("is_estimated", at)
    return {role: at for role, at in roles.items() if role in roles_of(table)}


def _best(grid: CellGrid, role: str, taken: Roles, table: Table) -> int | None:
    ranks = {
        at: found
        for at, header in enumerate(grid.headers)
        if at not in taken.values()
        and (found := rank(header, role))
        and (key(header) != "id" or _is_own_id(grid, at, role, table))
    }
    best = [at for at in ranks if ranks[at] == min(ranks.values())]
    if any(not grid.sample.cells[at].equals(grid.sample.cells[best[0]]) for at in best):
        raise RefusalError(
            f"the columns {listed([grid.headers[at] for at in best])} could each be {role}. "
            f"Remove one, or set columns.{role}."
        )
    return best[0] if best else None


def _is_own_id(grid: CellGrid, at: int, role: str, table: Table) -> bool:
    """A bare `id` that differs in every row numbers the rows, not the meters."""
    cells = grid.sample.cells[at]
    is_repeated = len(pc.unique(cells)) < len(cells)
    is_subject = table.name == role.removesuffix("_id") + "s"
    return is_subject or (table.name in FROM_ONE_UNIT and is_repeated)


def _match_date_parts(grid: CellGrid, roles: Roles, table: Table) -> None:
    if "ts" in roles and "period" not in roles and _has_no_times(grid, roles["ts"]):
        period = _best(grid, "period", roles, table)
        if period is not None:
            roles |= {"date": roles.pop("ts"), "period": period}
            if is_time_only(grid, period):
                roles["ts"] = roles.pop("period")
    if "period" in roles and "ts" in roles:
        roles.setdefault("date", roles.pop("ts"))
    times = [roles[role] for role in ("ts", "start", "end") if role in roles]
    if "period" in roles or any(is_time_only(grid, at) for at in times):
        for role in ("date", "end_date"):
            if role not in roles and (at := _best(grid, role, roles, table)) is not None:
                roles[role] = at


def is_time_only(grid: CellGrid, at: int) -> bool:
    return any(map(TIME_ONLY.fullmatch, distinct(grid.sample.cells[at][:200])[:1]))


def _has_no_times(grid: CellGrid, at: int) -> bool:
    texts = distinct(grid.sample.cells[at][:200])
    return not any(re.search(r"(?<![\d:+])(?!00:00|12:00 ?AM)\d\d?:\d\d", text) for text in texts)


def _only_energy_column(grid: CellGrid, roles: Roles) -> Roles:
    places = [
        at
        for at, header in enumerate(grid.headers)
        if meter_unit(header) and at not in roles.values()
    ]
    is_clear = len(places) == 1 and not NOT_DEMAND & set(words(grid.headers[places[0]]))
    is_clear = is_clear and not re.search(r"/ ?[km]?w", grid.headers[places[0]], re.IGNORECASE)
    return {"kwh": places[0]} if is_clear else {}


def _are_intervals(grid: CellGrid, form: Form) -> bool:
    """Rows with a start and an end are a meter's if they are short and equally long."""
    roles = match_columns(grid, TABLES["runs"], form)
    if is_time_only(grid, roles["start"]):
        return True
    spelling = DateSpelling(form.day_first is not False, pattern=form.date_format)
    start, end = (spelling.read(grid.sample.cells[roles[r]], r, True) for r in ("start", "end"))
    is_known = start.is_known & end.is_known
    lengths = (end.values - start.values)[is_known]
    if not len(lengths):
        return False
    is_regular = np.mean(lengths == np.median(lengths)) > 0.8 and np.median(lengths) <= HOUR
    return bool(
        is_regular and np.diff(np.unique(start.values[is_known])).min(initial=2 * HOUR) <= HOUR
    )
