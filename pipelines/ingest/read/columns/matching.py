"""Match a file's columns to a table's, and infer which table the file holds."""

import re

import numpy as np
import pyarrow.compute as pc

from features.arrays import Ints
from features.weather import WEATHER_VARIABLES, WEATHER_WORD
from pipelines.ingest.read.cells import CellGrid
from pipelines.ingest.read.columns import names
from pipelines.ingest.read.columns.names import flow_of, header_key, match_rank, meter_unit
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import NoTableError, RefusalError, listed, quoted
from pipelines.ingest.read.values.formats import find_number_format
from pipelines.ingest.read.values.times import DATE, HOUR_US, NOT_MIDNIGHT, DateFormat
from pipelines.ingest.read.values.words import ESTIMATES
from storage.tables import TABLES, Table

METERED = ("readings", "nominations")
FROM_ONE_UNIT = (*METERED, "runs")
FUELS = {"electricity", "electric", "elec", "gas"}
VARIABLES = [variable.name for variable in WEATHER_VARIABLES]
# These tables require no one column, but a row needs a value.
ANY_ONE_OF = {"weather": VARIABLES, "prices": ["spot_per_mwh", "retail_per_mwh", "export_per_mwh"]}
TIME_ONLY = re.compile(r"\d\d?[:.]\d\d(:\d\d(\.\d+)?)?( ?[ap]m)?", re.IGNORECASE)
# These say where, when, how good or how much power, whatever else is in the header.
NOT_WEATHER = {"id", "code", "station", "time", "flag", "qc", "quality", "status", "generation"}
NOT_WEATHER |= {"kw", "kwh", "mw", "mwh"}
NUMBER = re.compile(r"[-+]?\d{1,9}([.,]\d*)?(e-\d+)?", re.IGNORECASE)
RATE = re.compile(r"(?i)tari|rate|regist|band|phase|fascia")  # elsewhere, `F1` may be a flat
PRICES: dict[str | None, str] = {"import": "retail_per_mwh", "export": "export_per_mwh"}

# A role is a column of our table, or a part of one such as `date`. This maps each to its column.
# Where columns are to be added up, the later ones are `kwh 2`, `kwh 3` and so on.
Roles = dict[str, int]


def table_roles(table: Table) -> list[str]:
    """Return the table's columns, and those that some forms add to them."""
    roles = [column.name for column in table.columns]
    roles += ["export_kwh", "unit", "fuel", "tariff"] * (table.name in METERED)
    # A nomination is net, and has a channel only to be refused.
    more = {"nominations": ["channel"], "readings": ["end"], "market_bids": ["utc_time"]}
    more["runs"] = ["max_power_kw"]
    roles += more.get(table.name, []) + ["date", "period"] * ("ts" in roles)
    return roles + ["date", "end_date"] * ("start" in roles)


def match_columns(grid: CellGrid, table: Table, form: Form) -> Roles:
    """Return the file's column for each role: by the form, by its content, then by its header."""
    roles = _matched_by_form(grid, table, form)
    if table.name in METERED:
        roles = _matched_by_labels(grid, roles, table, form) | roles
    if table.name == "units" and not {"unit_id", "customer_id"} & form.columns.keys():
        # A customer's id stands for the unit's, unless the unit has a column of its own.
        customer = _best_columns(grid, "customer_id", roles, table, form)
        if customer and _best_columns(grid, "unit_id", roles | customer, table, form):
            roles |= customer
    left_out = {role for role, header in form.columns.items() if not header}
    # A date is wanted only beside a time of day or a period, and then it is not the timestamp.
    passed_over = {*roles, *left_out, "unit", "tariff", "channel", "date", "end_date", "period"}
    for role in table_roles(table):
        if role not in passed_over:
            roles |= _best_columns(grid, role, roles, table, form)
    _match_times(grid, roles, table, form)
    if table.name in FROM_ONE_UNIT:
        _match_energy(grid, roles, form)
    if table.name == "prices" and missing_roles(table, roles):
        priced = {i: header for i, header in enumerate(grid.headers) if meter_unit(header)}
        kinds = {PRICES.get(flow_of(h), "spot_per_mwh"): i for i, h in priced.items()}
        if len(kinds) == len(priced) and all(map(names.PRICE_UNIT.search, priced.values())):
            roles |= kinds
    return {role: index for role, index in roles.items() if role not in left_out}


def missing_roles(table: Table, roles: Roles) -> list[str]:
    """Return the table's required columns that nothing in the file stands for."""
    held = {*roles, *(["unit_id"] if table.name in FROM_ONE_UNIT else [])}
    held |= {{"period": "ts", "export_kwh": "kwh"}.get(role, role) for role in roles}
    missing = [each.name for each in table.columns if each.is_required and each.name not in held]
    if table.name in ANY_ONE_OF and not roles.keys() & set(table.numbers):
        missing.append(" or ".join(ANY_ONE_OF[table.name]))
    return missing


def other_weather(grid: CellGrid, roles: Roles) -> Roles:
    """Return the other columns of numbers that name some weather, as `relative_humidity_2m`."""
    others: Roles = {}
    for index in _free(grid, roles):
        words, texts = names.header_words(header := grid.headers[index]), grid.texts(index)
        is_named = re.fullmatch(r"[a-z]\w{0,60}", name := "_".join(words), re.ASCII)
        is_numbers = texts and all(map(NUMBER.fullmatch, texts))
        is_weather = WEATHER_WORD.search(name) and not NOT_WEATHER & set(words)
        if is_named and is_numbers and is_weather and not names.is_known_header(header):
            others.setdefault(name, index)
    return others


def infer_table(grid: CellGrid, name: str, form: Form) -> Table:
    """Return the table that uses the most columns. A word of the file's `name` breaks a tie."""
    scores, refusals, matched, hints = {}, {}, {}, names.header_words(name)
    timed = {i for i, h in enumerate(grid.headers) if match_rank(h, "ts") or match_rank(h, "start")}
    for table in TABLES.values():
        if not form.columns.keys() <= set(table_roles(table)):
            continue
        try:
            matched[table.name] = roles = match_columns(grid, table, form)
        except RefusalError as refusal:
            refusals[table.name] = refusal
            continue
        is_timeless = not any(column.kind == "instant" for column in table.columns)
        has_times = bool(timed - {roles.get("valid_from")})
        is_guess = is_timeless and (has_times or 2 * len(roles) < len(grid.headers))
        if not missing_roles(table, roles) and (table.name in hints or not is_guess):
            # Weather or prices count as one column, as a meter's file may carry them too.
            used = {"" if role in ANY_ONE_OF.get(table.name, ()) else role for role in roles}
            scores[table.name] = (len(used), table.name in hints)
    if {"readings", "runs"} <= scores.keys() and "readings" not in hints:
        is_runs = "runs" in hints or not _are_intervals(grid, matched["runs"], form)
        for unlikely in METERED if is_runs else ("runs",):
            scores.pop(unlikely, None)
    best = max(scores, key=scores.__getitem__, default="")
    # Readings that are in doubt must not pass for runs, or for the weather or prices beside them.
    is_lesser = best in (*ANY_ONE_OF, "runs") and not scores[best][1]
    if best and not (is_lesser and "readings" in refusals):
        return TABLES[best]
    if refusals:
        raise next(iter(refusals.values()))
    has_times = "ts" not in missing_roles(TABLES["readings"], matched.get("readings", {}))
    lack = "columns.kwh, and any columns.export_kwh," if has_times else "columns.ts"
    raise NoTableError(
        f"its columns ({listed(grid.headers)}) make up none of the tables",
        f"For readings, set {lack} to a header. Or name another table with --table to see what is "
        "missing. Set header_row=0 if it has no header, or meters_in_columns=true if each has its "
        "own.",
    )


def _free(grid: CellGrid, roles: Roles) -> list[int]:
    return [index for index in range(len(grid.headers)) if index not in roles.values()]


def _added(role: str, columns: list[int]) -> Roles:
    return {f"{role} {n + 1}" if n else role: index for n, index in enumerate(columns)}


def _matched_by_form(grid: CellGrid, table: Table, form: Form) -> Roles:
    def find(role: str, header: str) -> int:
        places = [index for index, other in enumerate(grid.headers) if other == header]
        keys = enumerate(map(header_key, grid.headers))
        if places := places or [index for index, key in keys if key == header_key(header)]:
            return _one_of(grid, role, places, form)
        choices = f"Choose one of {listed(grid.headers)}."
        raise NoTableError(f"columns.{role} is {quoted(header)}, which it lacks", choices)

    roles: Roles = {}
    for role, header in form.columns.items():
        if role not in table_roles(table):
            known = ", ".join(table_roles(table))
            raise RefusalError(f"columns.{role} is no column of {table.name}. Use {known}.")
        is_sum = role in names.ENERGY_ROLES and header not in grid.headers
        headers = header.split(" + ") if is_sum else [header]
        roles |= _added(role, [find(role, each) for each in headers if each])
    return roles


def _matched_by_labels(grid: CellGrid, taken: Roles, table: Table, form: Form) -> Roles:
    """Return the columns that are known by their values, as a header like `Type` is vague."""
    roles: Roles = {}
    for index in _free(grid, taken):
        header, words = grid.headers[index], names.keywords(grid.headers[index])
        # Files joined end to end repeat their header among the values.
        labels = [text for text in grid.texts(index, 20_000)[:8] if text != header]
        labels = [text for text in labels if names.keywords(text) - {"total", "csv"}]
        keys = set(map(header_key, labels))
        said = {" ".join(names.keywords(label)) for label in labels}
        is_flag = keys and {"type", "flag", "quality", "status", "estimated"} & words
        if header_key(header) in ("unitid", "isestimated", "kwh") or not labels:
            continue
        is_watts = keys == {"w"} and "unit" in words
        if is_watts or keys & {*names.METER_UNITS, "kvarh", "kvah", "kvar", "kva"} - {"w"}:
            roles.setdefault("unit", index)
        elif keys <= FUELS:
            roles.setdefault("fuel", index)
        elif _are_channels(header, labels) or keys & set(map(header_key, form.channels)):
            roles.setdefault("channel", index)
        elif "actual" in keys or "estimated" in said or (is_flag and said <= ESTIMATES.keys()):
            roles.setdefault("is_estimated", index)
        elif all(map(names.tariff_of, labels)) and (min(map(len, keys)) > 2 or RATE.search(header)):
            roles.setdefault("tariff", index)
    return {role: index for role, index in roles.items() if role in table_roles(table)}


def _are_channels(header: str, labels: list[str]) -> bool:
    """Return whether a column's labels are channels, and not names such as `Export House`."""
    words, keys = names.keywords(header), set(map(header_key, labels))
    is_headed = bool({"channel", "import", "export", "imp", "exp", "entity"} & words)
    plain = {flow_of(label, is_strict=True) for label in labels[:2]} - {None, "other"}
    if plain or header_key(header) == "channel" or (is_headed and keys <= names.LETTERS.keys()):
        return "status" not in words  # as in `Received`
    flows = [(flow_of(label), names.tariff_of(label)) for label in labels]
    if "entity" in words and {"other"} < {flow for flow, _ in flows}:  # gas is no meter of ours
        return True
    is_each_own = len(set(flows)) == len(flows) and all(flow for flow, _ in flows)
    is_pair = len(flows) > 1 and not match_rank(header, "unit_id")
    return is_each_own and (is_headed or is_pair) and any(flow != "other" for flow, _ in flows)


def _best_columns(grid: CellGrid, role: str, taken: Roles, table: Table, form: Form) -> Roles:
    """Return the role with the free column that best names it, or with one for each tariff."""
    ranks = {i: rank for i in _free(grid, taken) if (rank := match_rank(grid.headers[i], role))}
    for index in [i for i in ranks if header_key(grid.headers[i]) == "id"]:
        # A bare `id` that differs in every row numbers the rows, not the meters.
        is_repeated = len(pc.unique(grid.sample.cells[index])) < len(grid.sample)
        if role != table.name[:-1] + "_id" and not (table.name in FROM_ONE_UNIT and is_repeated):
            del ranks[index]
    best = [index for index in ranks if ranks[index] == min(ranks.values())]
    tariffs = {names.tariff_of(grid.headers[index]) for index in best}
    is_sum = role in names.ENERGY_ROLES and len(tariffs) == len(best)
    return _added(role, best if is_sum or not best else [_one_of(grid, role, best, form)])


def _one_of(grid: CellGrid, role: str, columns: list[int], form: Form) -> int:
    """Return one of several equivalent columns: of energy at two resolutions, the finer."""
    cells, headers = grid.sample.cells, [grid.headers[index] for index in columns]
    if all(cells[index].equals(cells[columns[0]]) for index in columns):
        return columns[0]
    if role in names.ENERGY_ROLES and len(set(headers)) == 1:
        numbers = find_number_format(grid, columns, form)
        values = [numbers.read(grid.sample.head().column(index, role)) for index in columns]
        totals = [pc.sum(each, min_count=0).as_py() for each in values]
        blanks = [each.null_count for each in values]
        if np.allclose(totals, totals[0], rtol=0.02) and len(set(blanks)) == len(blanks):
            return columns[int(np.argmin(blanks))]
    remedy = "Rename one" if len(set(headers)) == 1 else f"Set columns.{role}"
    if role in names.ENERGY_ROLES and len(set(headers)) > 1:
        remedy += " to one, or to their sum, as in A + B"
    raise RefusalError(f"the columns {listed(headers)} could each be {role}. {remedy}.")


def _match_energy(grid: CellGrid, roles: Roles, form: Form) -> None:
    """Drop an export that would be wrong to subtract, and refuse columns that are in doubt."""
    used, sent = (grid.headers[roles[r]] if r in roles else "" for r in names.ENERGY_ROLES)
    is_generation = flow_of(sent) == "generation" and "channel" not in grid.facts
    if sent and "export_kwh" not in form.columns:
        if flow_of(used) == "net" or (is_generation and flow_of(used) != "consumption"):
            for role in [role for role in roles if role.startswith("export_kwh")]:
                del roles[role]
        elif used and (is_generation or names.is_unlike(sent, used)):
            remedy = "If it is, set columns.export_kwh to that header, and if not, to nothing"
            raise RefusalError(f"{quoted(sent)} may or may not be export to the grid. {remedy}.")
    free = {i: grid.headers[i] for i in _free(grid, roles) if meter_unit(grid.headers[i])}
    demand = filter(names.is_demand, free.values())
    rivals = [h for h in demand if flow_of(h) in (None, "consumption")]
    if not used and len(free) == len(rivals) == 1:
        roles["kwh"] = next(iter(free))
    elif (used or sent) and "kwh" not in form.columns:
        is_part = names.tariff_of(used)
        is_lone = is_part and not (sent or "kwh 2" in roles)
        for rival in (h for h in rivals if meter_unit(used) in (None, meter_unit(h))):
            is_plainer = names.is_alias(rival) and (is_lone or names.is_unlike(used, sent or rival))
            if is_plainer or not used or (is_part and not match_rank(rival, "kwh")):
                remedy = "Set columns.kwh to its header, or to several, as in A + B"
                raise RefusalError(f"{quoted(rival)} may be the energy used, or a part. {remedy}.")


def _match_times(grid: CellGrid, roles: Roles, table: Table, form: Form) -> None:
    """Add the parts of a time that is split over columns, and times under unknown headers."""
    first = next((role for role in ("ts", "start") if role in table.schema.names), None)
    if first is None:
        return
    unknown = [i for i in _free(grid, roles) if not names.is_known_header(grid.headers[i])]
    dated = [i for i in unknown if any(map(DATE.match, grid.texts(i, 200)[:1]))]
    clocked = [i for i in unknown if is_time_only(grid, i) and ":" in grid.texts(i, 200)[0]]
    if not any(match_rank(header, "ts") for header in grid.headers) and first not in roles:
        if len(dated) == 2 and (length := np.median(_spans(grid, dated, form)[1])):
            start, end = dated if length > 0 else dated[::-1]
            roles |= {first: start} if first == "start" or abs(length) <= HOUR_US else {}
            roles |= {"end": end} if "end" in table_roles(table) else {}
        elif len(dated) == 1:
            roles["date" if "period" in roles else first] = dated[0]
    texts = grid.texts(roles["ts"], 200) if "ts" in roles else []
    if texts and "period" not in roles and not any(map(NOT_MIDNIGHT.search, texts)):
        periods = [*_best_columns(grid, "period", roles, table, form).values()]
        if all(text.isdecimal() and len(text) < 3 for text in texts[:9]):
            roles["period"] = roles.pop("ts")
        elif parts := periods or (clocked if len(clocked) == 1 else []):
            roles["date"] = roles.pop("ts")
            roles["ts" if is_time_only(grid, parts[0]) else "period"] = parts[0]
    if "period" in roles and "ts" in roles:
        roles.setdefault("date", roles.pop("ts"))
    times = [roles[role] for role in ("ts", "start", "end") if role in roles]
    if "period" in roles or any(is_time_only(grid, index) for index in times):
        for role in ("date", "end_date"):
            if role not in roles:
                roles |= _best_columns(grid, role, roles, table, form)
        if len(dated) == 1 and dated[0] not in roles.values():
            roles.setdefault("date", dated[0])


def is_time_only(grid: CellGrid, index: int) -> bool:
    """Return whether a column holds times of day with no date."""
    return any(map(TIME_ONLY.fullmatch, grid.texts(index, 200)[:1]))


def _spans(grid: CellGrid, columns: list[int], form: Form) -> tuple[Ints, Ints]:
    """Return the times in one column, and the microseconds from each to the time in another."""
    style = DateFormat(form.day_first is not False, pattern=form.date_format)
    start, end = (style.read(grid.sample.head().column(index, "")) for index in columns)
    is_known = start.is_known & end.is_known if (start.is_known & end.is_known).any() else [0]
    return start.values[is_known], (end.values - start.values)[is_known]


def _are_intervals(grid: CellGrid, roles: Roles, form: Form) -> bool:
    """Return whether rows with a start and an end are a meter's: short, and equally long."""
    if is_time_only(grid, roles["start"]) or is_time_only(grid, roles["end"]):
        return True
    starts, lengths = _spans(grid, [roles["start"], roles["end"]], form)
    is_regular = np.mean(lengths == np.median(lengths)) > 0.75 and 0 < np.median(lengths) <= HOUR_US
    return bool(is_regular and np.diff(np.unique(starts)).min(initial=2 * HOUR_US) <= HOUR_US)
