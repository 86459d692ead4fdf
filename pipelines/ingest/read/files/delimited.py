"""CSV and its kin. Arrow splits the regular chunks; Python's csv module, the ragged ones."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv as arrow_csv

from pipelines.ingest.read.files.grid import CellBatch, CellGrid, batches_of
from pipelines.ingest.read.files.heading import Heading, TextRow, find_heading
from pipelines.ingest.read.files.text import utf8_blocks
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import MAX_HEADER_ROW, MAX_LINE_BYTES, RefusalError, quoted

SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}


def open_delimited(path: Path, encoding: str, form: Form) -> CellGrid:
    csv.field_size_limit(max(csv.field_size_limit(), 16 * MAX_LINE_BYTES))
    _, _, head = next(_chunks(path, encoding), (1, 0, b""))
    declared = re.match(rb'"?sep=([\t -~])', head, re.IGNORECASE)
    stated = form.separator or (declared and declared[1].decode())
    separator, heading = _best_heading(head, [stated] if stated else list(SEPARATORS), form)
    width = len(heading.headers)

    def read() -> Iterator[CellBatch]:
        for line, count, chunk in _chunks(path, encoding):
            if (above := heading.last_row + 1 - line) > 0:
                chunk = b"".join(chunk.split(b"\n", above)[above:])
                line, count = line + above, count - above
            if cells := _split_regular(chunk, count, separator, width):
                yield CellBatch(cells, np.arange(line, line + count))
            else:
                yield from batches_of(_split_any(chunk, line, separator), width)

    kind = f"{encoding} text separated by {SEPARATORS.get(separator, quoted(separator))}"
    return CellGrid(heading.headers, read, {"file": kind}, heading.facts, separator)


def _best_heading(head: bytes, separators: list[str], form: Form) -> tuple[str, Heading]:
    """The separator is the one that reveals the most column names."""
    depth = (form.header_row or 0) + MAX_HEADER_ROW
    lines = [line.decode() + "\n" for line in head.split(b"\n", depth)[:depth]]
    headings = {}
    for separator in separators:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        headings[separator] = find_heading([(reader.line_num, row) for row in reader], form)
    return max(headings.items(), key=lambda item: (item[1].known_headers, len(item[1].headers)))


def _chunks(path: Path, encoding: str) -> Iterator[tuple[int, int, bytes]]:
    """Whole rows at a time, with the number of their first line and their count of lines."""
    line, rest = 1, b""
    blocks = utf8_blocks(path, encoding)
    block = next(blocks, None)
    while block is not None:
        text, block = rest + block, next(blocks, None)
        # The other half of a Windows line end may be in the next block.
        held = text[len(text.rstrip(b"\r")) :][:2] if block is not None else b""
        text = _plain_line_ends(text.removesuffix(held))
        _check_line_lengths(text, line)
        if block is None and text and not text.endswith(b"\n"):
            text += b"\n"
        cut = len(text) if block is None else _last_row_end(text)
        chunk, rest = text[:cut], text[cut:] + held
        count = chunk.count(b"\n")
        if count:
            yield line, count, chunk
        line += count


def _plain_line_ends(text: bytes) -> bytes:
    if b"\r" not in text:
        return text
    return text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _check_line_lengths(text: bytes, first_line: int) -> None:
    start = 0
    while len(text) - start > MAX_LINE_BYTES:
        end = text.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            raise RefusalError(
                f"the line is longer than the limit of {MAX_LINE_BYTES >> 20} MB. "
                "Check that this is a table with one row to a line.",
                first_line + text.count(b"\n", 0, start),
            )
        start = end + 1


def _last_row_end(text: bytes) -> int:
    """The last line end outside quotes. If a stray quote leaves none near, simply the last."""
    last = end = text.rfind(b"\n") + 1
    quotes = text.count(b'"', 0, end) if b'"' in text else 0
    while quotes % 2 and last - end < MAX_LINE_BYTES:
        start = text.rfind(b"\n", 0, end - 1) + 1
        quotes -= text.count(b'"', start, end)
        end = start
    return last if quotes % 2 else end


def _split_regular(chunk: bytes, lines: int, separator: str, width: int) -> list[pa.Array] | None:
    """The columns, if every line is one row of the right width."""
    if b'"' in chunk and (f'{separator} "'.encode() in chunk or chunk.count(b'"') % 2):
        return None
    names = [str(column) for column in range(width)]
    with suppress(pa.ArrowInvalid):
        table = arrow_csv.read_csv(
            pa.BufferReader(chunk),
            arrow_csv.ReadOptions(column_names=names, block_size=2 * MAX_LINE_BYTES),
            arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            arrow_csv.ConvertOptions(
                check_utf8=False,
                column_types=dict.fromkeys(names, pa.string()),
                null_values=[""],
                strings_can_be_null=True,
            ),
        )
        if len(table) == lines:
            return [column.combine_chunks() for column in table.columns]
    return None


def _split_any(chunk: bytes, first_line: int, separator: str) -> Iterator[TextRow]:
    lines = list(io.StringIO(chunk.decode()))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    for cells in reader:
        if reader.line_num > done + 1 or reader.line_num == len(lines):
            _check_quotes(lines[done : reader.line_num], first_line + done, separator)
        yield first_line + done, cells
        done = reader.line_num


def _check_quotes(lines: list[str], line: int, separator: str) -> None:
    """A quote that is never closed would swallow the rows below it."""
    if len(lines) == 1 and lines[0].count('"') % 2 == 0:
        return
    try:
        list(csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise RefusalError(
            'a quote (") opens here and is not closed. Close or remove it.', line
        ) from None
