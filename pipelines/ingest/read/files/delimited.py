"""CSV and its kin. Arrow splits the regular blocks of lines, and the csv module the ragged ones.

Arrow's streaming reader is not used, since it gives no line numbers and drops short rows.
"""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import TextIO

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from pipelines.ingest.read.files.grid import CellBatch, CellGrid, batches_of
from pipelines.ingest.read.files.heading import Heading, TextRow, find_heading, heading_depth
from pipelines.ingest.read.files.text import open_text
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import MAX_LINE_BYTES, RefusalError, quoted

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
# A block of 8 MB is read in parts that fit the processor's cache, which is quicker than whole.
PART_CHARS, PARTS_TO_A_BLOCK = 1 << 16, 128
MAX_LINES_IN_CELL = 100


def open_delimited(path: Path, encoding: str, form: Form) -> CellGrid:
    """Return a delimited file's cells. A row's number is that of its first line."""
    csv.field_size_limit(max(csv.field_size_limit(), 16 * MAX_LINE_BYTES))
    with open_text(path, encoding) as file:
        separator, heading = _find_separator(_read_block(file, 1), form)
    width = len(heading.headers)

    def read() -> Iterator[CellBatch]:
        with open_text(path, encoding) as file:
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
    return CellGrid(heading.headers, read, {"file": kind}, heading.facts, separator)


def _find_separator(head: str, form: Form) -> tuple[str, Heading]:
    """Return the separator that reveals the most column names, and the heading that it gives."""
    declared = re.match(r'"?sep=([\t -~])', head, re.IGNORECASE)
    stated = form.separator or (declared and declared[1])
    lines = [line + "\n" for line in head.split("\n", heading_depth(form))[:-1]]
    headings = {}
    for separator in [stated] if stated else SEPARATORS:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        headings[separator] = find_heading([(reader.line_num, row) for row in reader], form)
    return max(headings.items(), key=lambda item: (item[1].known_headers, len(item[1].headers)))


def _read_block(file: TextIO, first_line: int) -> str:
    """Return the next block of whole rows, which ends with a newline, or "" at the file's end."""
    parts, quotes = [], 0
    for number in range(PARTS_TO_A_BLOCK + MAX_LINES_IN_CELL):
        is_full = number >= PARTS_TO_A_BLOCK  # then only finish the row
        part = file.readline(MAX_LINE_BYTES + 1) if is_full else file.read(PART_CHARS)
        if "\0" in part:
            raise RefusalError(
                "it holds zero bytes, so it is damaged, is not text, or is UTF-16 with no "
                "byte-order mark. Export it again as UTF-8 CSV, or set encoding=utf-16-le."
            )
        parts.append(part)
        quotes += part.count('"') if '"' in part else 0
        if not part or (is_full and quotes % 2 == 0):
            break
    block, start = "".join(parts), 0
    while len(block) - start > MAX_LINE_BYTES:
        if (end := block.rfind("\n", start, start + MAX_LINE_BYTES + 1)) < 0:
            raise RefusalError(
                f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MB. "
                "Check that this is a table with one row to a line.",
                first_line + block.count("\n", 0, start),
            )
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
            arrow_csv.ConvertOptions(
                check_utf8=False, column_types=types, null_values=[""], strings_can_be_null=True
            ),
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
