"""Find each table's header row, and read the metadata in the preamble above it."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Ints
from pipelines.ingest.read.cells import MISSING, CellBatch, CellGrid, matches
from pipelines.ingest.read.columns import names
from pipelines.ingest.read.columns.names import header_key, is_known_header, keywords, match_rank
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import EMPTY, RefusalError, check_width
from pipelines.ingest.read.values.times import DATE

MAX_HEADER_ROW, MAX_GAPS = 200, 2_000
DAY = re.compile(rf"{DATE.pattern}|4\d{{4}}[.,]\d{{5}}")  # or a spreadsheet's count of days
SIDES, UNIT = {"start", "end"}, frozenset({"unit"})
NUMBER = re.compile(r"[-+]?\d[\d.,]*")
# What a title says in a sentence, such as "All times are UTC, and values are in Wh".
SENTENCES = {
    "unit": r"\bin ([km]?wh|[km]w|\w+ ?(?:/|per) ?[km]wh)\b",
    "timezone": r"\btime(?:stamp)?s(?: are| shown| in)* (utc|gmt)\b(?! ?[+/-])",
    "timestamp": r"\b((?:interval|hour)[ -]end(?:ing|s)?|end of \w+ interval)\b(?!\W*[a-z]* ?\d)",
}

TextRow = tuple[int, Sequence[str]]


class Heading(NamedTuple):
    """A table's headers, how many of them we know, and the metadata above them."""

    headers: list[str]
    last_row: int  # the header's own, or that of a row of units below it
    known_headers: int
    facts: dict[str, str]


def find_heading(every_row: Iterable[TextRow], form: Form) -> Heading:
    """Return the row above the data with the most names that we know, and of equals the widest."""
    first_rows = [*islice(every_row, (form.header_row or 0) + MAX_HEADER_ROW)]
    numbers = [number for number, cells in first_rows if any(map(str.strip, cells))]
    rows = [[*map(str.strip, cells)] for _, cells in first_rows if any(map(str.strip, cells))]
    if not rows:
        raise RefusalError(EMPTY)
    if form.header_row == 0:
        return Heading([str(number + 1) for number in range(max(map(len, rows)))], 0, 0, {})
    if form.header_row not in (None, *numbers):
        raise RefusalError("header_row points at no header. Correct it.", form.header_row)
    candidates = [numbers.index(form.header_row)] if form.header_row else _above_data(rows)
    scores = {index: _score(rows[index], form) for index in candidates}
    last = index = max(scores, key=scores.__getitem__)
    check_width(len(headers := rows[index]))
    if len(below := rows[index + 1 : index + 3]) == 2 and _is_row_of_units(*below):
        last, units = index + 1, below[0] + [""] * len(headers)
        headers = [
            f"{header} ({unit.strip('()[]')})" if _is_unit(unit) else header
            for header, unit in zip(headers, units, strict=False)
        ]
    return Heading(headers, numbers[last], scores[index][0], preamble(rows[:index]))


def _above_data(rows: list[list[str]]) -> range:
    """Return the rows above the first run of dated numbers, nearest first, or else all rows."""
    dates = [[at for at, cell in enumerate(cells) if DAY.match(cell)] for cells in rows]
    numbers = [{at for at, cell in enumerate(row) if NUMBER.fullmatch(cell)} for row in rows]
    shapes = [at and of - {*at} and (at, max(of)) for at, of in zip(dates, numbers, strict=True)]
    stop = next((shapes.index(a) for a, b in pairwise(shapes) if a and a == b), 0)
    # A block of details, with dates and numbers of its own, may end above the header.
    starts = [i for i in range(1, stop) if shapes[i - 1] and not (dates[i] or numbers[i])]
    stop -= stop > 1 and all(_is_unit(cell) for cell in rows[stop - 1] if cell)
    return range(max(starts, default=0), stop)[::-1] or range(len(rows))


def _score(cells: list[str], form: Form) -> tuple[int, int]:
    named = {header_key(header) for header in form.columns.values()}
    known = sum(is_known_header(c) or header_key(c) in named for c in {*cells} - {""})
    # A header has no plain numbers, unless it numbers the periods of a day.
    has_numbers = len(cells) < 24 and any(map(NUMBER.fullmatch, cells))
    return known, 0 if has_numbers else len(cells)


def _is_unit(cell: str) -> bool:
    return bool(re.search(r"[^\W\d]", cell)) and {*names.header_words(cell)} <= names.UNIT_WORDS


def _is_row_of_units(cells: list[str], next_cells: list[str]) -> bool:
    """Return whether the row below a header holds units, such as `(kWh)`, and not data."""
    if re.search(r"(?<!m)\d", "".join(cells)):
        return False
    is_bracketed = all(re.fullmatch(r"[(\[].*[)\]]|\W*", cell) for cell in cells)
    pairs = [(c, n) for c, n in zip(cells, next_cells, strict=False) if c.lower() not in MISSING]
    is_timed = any(DATE.match(below) for _, below in pairs)
    return is_bracketed or is_timed or any(_is_unit(c) and re.search(r"\d", n) for c, n in pairs)


def preamble(rows: list[list[str]]) -> dict[str, str]:
    """Return the details above a table, written as `name: value`, `name,value` or a row of each."""
    text = " . ".join(cell for cells in rows for cell in cells)
    found = {name: re.search(pattern, text, re.IGNORECASE) for name, pattern in SENTENCES.items()}
    facts = {name: each[1] for name, each in found.items() if each}
    for whole, below in pairwise([*(row for row in rows if header_key("".join(row))), []]):
        cells = [cell for cell in whole if cell]
        if UNIT in map(keywords, cells) and len(units := [*filter(_is_unit, cells)]) == 1:
            facts["uom"] = units[0]
        is_worded = len(cells) > 2 and not re.search(r"\d", "".join(cells))
        has_values = re.search(r"\d", "".join(below)) or not any(map(is_known_header, below[:1]))
        if is_worded and len(whole) == len(below) and has_values:
            facts.update(zip(whole, below, strict=True))
        elif not (is_worded and match_rank(cells[0], "unit_id")):
            parts = [part for part in re.split(r"[:=]", cells[0], maxsplit=1) if part]
            name, *value = parts + cells[1:] + [""]
            facts[name.strip("#: ")] = value[0].strip()
    return facts


def stated_options(facts: dict[str, str]) -> dict[str, str]:
    """Return the options of a form that a table's metadata states."""
    options = {}
    named = [name for name in facts if facts[name] and keywords(name) not in ({"unit"}, {"id"})]
    if ids := {name: rank for name in named if (rank := match_rank(name, "unit_id"))}:
        options["unit_id"] = facts[min(ids, key=ids.__getitem__)]
    for name, value in facts.items():
        key, words = header_key(name), keywords(value)
        if keywords(name) - {"measure", "measurement"} == {"unit"} and _is_unit(value):
            options["unit"] = value
        elif keywords(name) == {"channel"} and names.flow_of(value):
            options["channel"] = value
        elif key == "timezone" and value:
            options.setdefault("clock", value)
        elif key == "utcoffsetseconds" and re.fullmatch(r"-?\d{1,5}", value):
            hours, minutes = divmod(abs(int(value)) // 60, 60)
            options["clock"] = f"{'-' if int(value) < 0 else '+'}{hours:02}:{minutes:02}"
        elif "time" in keywords(name) and not re.search(r"\d", value):
            options |= {"stamp": min(words & SIDES)} if len(words & SIDES) == 1 else {}
            clocks = sorted(words & names.CLOCK_WORDS.keys())
            options |= {"clock": "/".join(clocks)} if clocks else {}
        elif key == "resource" and "responseTimestamp" in facts:
            options |= _n3rgy_options(value, facts.get("granularity", "halfhour"))
    return options


def _n3rgy_options(resource: str, step: str) -> dict[str, str]:
    if "electricity" not in resource or "tariff" in resource or header_key(step) != "halfhour":
        raise RefusalError("n3rgy sent other data. Ask for electricity in kWh by halfhour.")
    options = {"unit_id": meter[1]} if (meter := re.search(r"/(\d{6,})/", resource)) else {}
    return options | ({"channel": "export"} if "production" in resource else {})


def sections(opener: Callable[[Form, int], CellGrid], form: Form, place: str) -> Iterator[CellGrid]:
    """Return each table. What is stated above the first holds until a later title says else."""
    first = grid = replace(opener(form, 0), place=place)
    while True:
        ends: list[int] = []
        yield replace(grid, read=partial(_read_to_next_table, grid, ends))
        deque(() if ends else _read_to_next_table(grid, ends), maxlen=0)
        if not ends[0]:
            return
        grid = opener(form.model_copy(update={"header_row": None}), ends[0])
        grid.facts = _inherited(grid.facts, first.facts)
        grid.place = f"{place} the table below row {ends[0]}".strip()


def _inherited(facts: dict[str, str], first: dict[str, str]) -> dict[str, str]:
    """Return a later table's metadata over the first's. A new title like `Export` is a channel."""
    titles = [name for name in facts if name not in first and names.flow_of(name, is_strict=True)]
    return first | ({"channel": titles[0]} if titles and not facts[titles[0]] else {}) | facts


def _read_to_next_table(grid: CellGrid, ends: list[int]) -> Iterator[CellBatch]:
    """Return one table's batches, and add to `ends` its last row, or 0 if no table follows."""
    dated, last_row = None, 0
    for batch in grid.read():
        if dated is None:
            dated = [i for i, c in enumerate(batch.cells) if matches(c[:3], DATE.pattern).any()]
        for gap in _undated_runs(batch.cells[dated[0]])[:MAX_GAPS] if dated else ():
            rows = [[cells[at].as_py() or "" for cells in batch.cells] for at in gap[-50:]]
            end = int(batch.rows[gap[0] - 1]) if gap[0] else last_row
            if end and _begins_table(grid, rows, grid.headers[dated[0]]):
                ends.append(end)
                yield batch.head(gap[0])
                return
        last_row = int(batch.rows[-1])
        yield batch
    ends.append(0)


def _undated_runs(dates: pa.Array) -> list[Ints]:
    low, high = pc.min_max(dates).as_py().values()
    if not dates.null_count and "0" <= low <= high < ":":  # they all begin with a digit
        return []
    undated = np.flatnonzero(~matches(dates, r"^\W*\d+[-/. ]+\w+[-/. ]+\d"))
    return [*filter(len, np.split(undated, np.flatnonzero(np.diff(undated) > 1) + 1))]


def _begins_table(grid: CellGrid, rows: list[list[str]], time_header: str) -> bool:
    """Return whether some rows hold another header, or ours with titles that state other things."""
    ours = [*filter(None, grid.headers)]
    for at, row in enumerate(rows):
        cells = [cell.strip() for cell in row if cell.strip()]
        is_worded = not any(NUMBER.fullmatch(cell) or DATE.match(cell) for cell in cells)
        known = [cell for cell in cells if is_worded and is_known_header(cell)]
        is_header = known[1:] and any(match_rank(cell, "ts") for cell in known)
        is_alike = len(cells) == len(ours) and any(c in ours or names.flow_of(c) for c in known)
        if is_header or is_alike or (cells[1:] and time_header in cells):
            # Our own header may have gained the units from the row below it.
            pairs = zip(ours, map(header_key, cells), strict=False)
            is_same = (key in map(header_key, (h, h.rpartition(" (")[0])) for h, key in pairs)
            is_ours = len(cells) == len(ours) and all(is_same)
            facts = _inherited(preamble(rows[:at]), grid.facts)
            return not is_ours or stated_options(facts) != stated_options(grid.facts)
    return False
