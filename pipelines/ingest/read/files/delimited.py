"""CSV and its kin. Arrow splits the regular blocks of lines, and the csv module the ragged ones.

Arrow's streaming reader is not used, since it gives no line numbers and drops short rows.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from pipelines.ingest.read.cells import CellBatch, CellGrid, batches_of
from pipelines.ingest.read.files.heading import MAX_HEADER_ROW, Heading, TextRow, find_heading
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import MAX_LINE_BYTES, RefusalError, quoted

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
# A block of 8 MB is read in parts that fit the processor's cache, which is quicker than whole.
PART_CHARS, PARTS_TO_A_BLOCK = 1 << 16, 128
MAX_LINES_IN_CELL = 100
TEXT_OR_NULL = {"check_utf8": False, "null_values": [""], "strings_can_be_null": True}


def open_delimited(path: Path, encoding: str, form: Form, above: int) -> CellGrid:
    """Return the table below the first `above` lines. A row's number is that of its first line."""
    csv.field_size_limit(max(csv.field_size_limit(), 16 * MAX_LINE_BYTES))
    with path.open(encoding=encoding) as file:
        lines = iter(lambda: file.readline(MAX_LINE_BYTES + 1), "")
        head = "".join(islice(lines, above, above + (form.header_row or 0) + MAX_HEADER_ROW))
    separator, heading = _find_separator(_checked(head.lstrip("\ufeff"), above + 1), form, above)
    width = len(heading.headers)

    def read() -> Iterator[CellBatch]:
        with path.open(encoding=encoding) as file:
            for _ in range(heading.last_row):
                file.readline()
            line = heading.last_row + 1
            while block := _read_block(file, line):
                if cells := _split_regular(block, separator, width):
                    yield CellBatch(cells, np.arange(len(cells[0])) + line)
                    line += len(cells[0])
                else:
                    yield from batches_of(_split_ragged(block, line, separator), width)
                    line += block.count("\n")

    kind = f"{encoding} text separated by {SEPARATORS.get(separator, quoted(separator))}"
    kind += f", with titles down to row {heading.last_row}" * (heading.last_row > above + 1)
    return CellGrid(heading.headers, read, {"file": kind}, heading.facts, separator=separator)


def _find_separator(head: str, form: Form, above: int) -> tuple[str, Heading]:
    """Return the separator that reveals the most column names, and the heading that it gives."""
    declared = re.match(r'"?sep=([\t -~])', head, re.IGNORECASE)
    stated = form.separator or (declared and declared[1])
    headings = {}
    for separator in [stated] if stated else SEPARATORS:
        reader = csv.reader(io.StringIO(head), delimiter=separator, skipinitialspace=True)
        headings[separator] = find_heading([(above + reader.line_num, row) for row in reader], form)
    return max(headings.items(), key=lambda item: (item[1].known_headers, len(item[1].headers)))


def _read_block(file: TextIO, first_line: int) -> str:
    """Return the next block of whole rows, which ends with a newline, or "" at the file's end."""
    parts, quotes = [], 0
    for number in range(PARTS_TO_A_BLOCK + MAX_LINES_IN_CELL):
        is_full = number >= PARTS_TO_A_BLOCK  # then only finish the row
        part = file.readline(MAX_LINE_BYTES + 1) if is_full else file.read(PART_CHARS)
        parts.append(part)
        quotes += part.count('"') if '"' in part else 0
        if not part or (is_full and quotes % 2 == 0):
            break
    return _checked("".join(parts), first_line)


def _checked(block: str, first_line: int) -> str:
    if "\0" in block:
        raise RefusalError("it holds zero bytes, so it is damaged or not text. Export it again.")
    start = 0
    while len(block) - start > MAX_LINE_BYTES:
        if (end := block.rfind("\n", start, start + MAX_LINE_BYTES + 1)) < 0:
            line = first_line + block.count("\n", 0, start)
            raise RefusalError("the line is longer than the limit of 1 MB. Export a table.", line)
        start = end + 1
    return block + "\n" if block and not block.endswith("\n") else block


def _split_regular(block: str, separator: str, width: int) -> list[pa.Array] | None:
    """Return the columns if every line is one row of the right width, and else None."""
    has_quotes = '"' in block
    if has_quotes and (f'{separator} "' in block or block.count('"') % 2):
        return None
    types = dict.fromkeys(map(str, range(width)), pa.string())
    with suppress(pa.ArrowInvalid):
        table = arrow_csv.read_csv(
            pa.BufferReader(block.encode()),
            arrow_csv.ReadOptions(column_names=list(types), block_size=2 * MAX_LINE_BYTES),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(column_types=types, **TEXT_OR_NULL),
        )
        if not has_quotes or len(table) == block.count("\n"):
            return [column.combine_chunks() for column in table.columns]
    return None


def _split_ragged(block: str, first_line: int, separator: str) -> Iterator[TextRow]:
    lines = list(io.StringIO(block))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    start = 0
    for cells in reader:
        end = reader.line_num
        # A quote that is never closed would swallow the rows below it.
        if end > start + 1 or (end == len(lines) and lines[start].count('"') % 2):
            try:
                list(csv.reader(lines[start:end], reader.dialect, strict=True))
            except csv.Error:
                message = 'a quote (") opens here and is not closed. Close or remove it.'
                raise RefusalError(message, first_line + start) from None
        yield first_line + start, cells
        start = end
