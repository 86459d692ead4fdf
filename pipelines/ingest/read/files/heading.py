"""Finding the header among title rows, and what the rows around it say."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from pipelines.ingest.read.columns.names import UNIT_WORDS, header_words, is_known_header
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import MAX_HEADER_ROW, RefusalError, check_width

# What a title says in a sentence, such as "All times are UTC, and values are in Wh".
SENTENCES = {
    "unit": re.compile(r"\bin ([km]?wh|[km]w)\b", re.IGNORECASE),
    "timezone": re.compile(r"\btime(?:stamp)?s(?: are| shown| in)* (utc|gmt)\b(?! ?[+/-])", re.I),
}

TextRow = tuple[int, Sequence[str]]


@dataclass(frozen=True)
class Heading:
    """A table's headers, how many of them we know, and the facts that stand above them."""

    headers: list[str]
    last_row: int  # the header's own, or that of a row of units below it
    known_headers: int
    facts: dict[str, str]


def heading_depth(form: Form) -> int:
    """Return how many of a file's first rows to search for its header."""
    return (form.header_row or 0) + MAX_HEADER_ROW


def find_heading(first_rows: Sequence[TextRow], form: Form) -> Heading:
    """Return the row with the most column names that we know, and of equals the widest."""
    rows = [(number, [cell.strip() for cell in cells]) for number, cells in first_rows]
    rows = [(number, cells) for number, cells in rows if any(cells)]
    if not rows:
        raise RefusalError("it is empty. Export it again.")
    if form.header_row == 0:
        width = max(len(cells) for _, cells in rows)
        return Heading([str(number) for number in range(1, width + 1)], 0, 0, {})
    candidates = [i for i, (number, _) in enumerate(rows) if form.header_row in (None, number)]
    if not candidates:
        raise RefusalError("header_row points at no header. Correct it.", form.header_row)
    scores = {index: _score(rows[index][1], form) for index in candidates}
    index = max(candidates, key=scores.__getitem__)
    last_row, headers = rows[index]
    check_width(len(headers))
    below = [cells for _, cells in rows[index + 1 : index + 3]]
    if len(below) == 2 and _is_row_of_units(*below):
        last_row = rows[index + 1][0]
        units = below[0] + [""] * len(headers)
        headers = [
            f"{header} ({unit.strip('()[]')})" if _is_unit(unit) else header
            for header, unit in zip(headers, units, strict=False)
        ]
    facts = _facts([cells for _, cells in rows[:index]])
    return Heading(headers, last_row, scores[index][0], facts)


def _score(cells: list[str], form: Form) -> tuple[int, int]:
    named = {header_words(header) for header in form.columns.values()}
    known = sum(is_known_header(cell) or header_words(cell) in named for cell in cells if cell)
    # A header has no plain numbers, unless it numbers the periods of a day.
    has_numbers = len(cells) < 24 and any(re.fullmatch(r"[\d.,-]+", cell) for cell in cells)
    return known, 0 if has_numbers else len(cells)


def _is_unit(cell: str) -> bool:
    return bool(header_words(cell)) and set(header_words(cell)) <= UNIT_WORDS


def _is_row_of_units(cells: list[str], next_cells: list[str]) -> bool:
    if any(re.search(r"\d", cell) for cell in cells):
        return False
    return all(cell[0] + cell[-1] in ("()", "[]") for cell in cells if cell) or any(
        _is_unit(cell) and re.fullmatch(r"[\d.,+-]+", below)
        for cell, below in zip(cells, next_cells, strict=False)
    )


def _facts(rows: list[list[str]]) -> dict[str, str]:
    """Return the details above a table, written as `name: value`, `name,value` or a row of each."""
    text = " . ".join(cell for cells in rows for cell in cells)
    facts = {name: found[1] for name, regex in SENTENCES.items() if (found := regex.search(text))}
    filled = [[cell for cell in cells if cell] for cells in rows]
    for cells, below in pairwise([*filled, []]):
        pair = cells if len(cells) == 2 else re.split(r"[:=]", cells[0], maxsplit=1)
        if len(cells) <= 2 and len(pair) == 2:
            facts[pair[0].strip("#: ")] = pair[1].strip()
        elif len(cells) == len(below) > 2:
            facts.update(zip(cells, below, strict=True))
    return facts
