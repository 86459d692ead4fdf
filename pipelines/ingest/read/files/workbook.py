"""Excel workbooks."""

import re
import zipfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook

from pipelines.ingest.read.files.grid import CellBatch, CellGrid, batches_of
from pipelines.ingest.read.files.heading import Heading, TextRow, find_heading, heading_depth
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import (
    MAX_SHEET_CELLS,
    MAX_WORKBOOK_BYTES,
    RefusalError,
    listed,
    quoted,
)

CELL_ADDRESS = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)["']""")


def open_workbook(path: Path, form: Form) -> CellGrid:
    """Return the cells of the sheet that the form names, or else of the one that holds a table."""
    _check_size(path)
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    names = workbook.sheet_names
    if form.sheet is not None and form.sheet not in names:
        raise RefusalError(f"it has no sheet {quoted(form.sheet)}. Set sheet to {listed(names)}.")
    chosen = [form.sheet] if form.sheet else [name for name in names if name.lower() == form.table]
    headings: dict[str, Heading] = {}
    for name in chosen or names:
        sheet = workbook.get_sheet_by_name(name)
        first_rows = list(islice(_rows(sheet, form), heading_depth(form)))
        if any(any(map(str.strip, cells)) for _, cells in first_rows):
            headings[name] = find_heading(first_rows, form)
    if not headings:
        raise RefusalError("it is empty. Export it again.")
    tables = [name for name, heading in headings.items() if heading.known_headers > 1]
    if len(tables) > 1:
        raise RefusalError(f"the sheets {listed(tables)} each hold a table. Set sheet to one.")
    name = max(headings, key=lambda name: headings[name].known_headers)
    heading, sheet = headings[name], workbook.get_sheet_by_name(name)
    others = [other for other in names if other != name and (chosen or other in headings)]
    note = f"Excel sheet {quoted(name)}" + (f", not {listed(others)}" if others else "")

    def read() -> Iterator[CellBatch]:
        return batches_of(islice(_rows(sheet, form), heading.last_row, None), len(heading.headers))

    return CellGrid(heading.headers, read, {"file": note}, heading.facts)


def _check_size(path: Path) -> None:
    """Refuse a huge sheet. It is held in memory as a rectangle, which a far-off cell swells."""
    remedy = "Save the table as CSV, which has no such limit."
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise RefusalError(f"it unpacks to over {MAX_WORKBOOK_BYTES >> 30} GB. {remedy}")
        for name in archive.namelist():
            height = width = 0
            with archive.open(name) as part:
                tail = b""
                while block := part.read(1 << 22):
                    addresses = CELL_ADDRESS.findall(tail + block)
                    height = max([height, *(int(row[:12]) for _, row in addresses)])
                    width = max([width, *map(_column_number, {column for column, _ in addresses})])
                    tail = block[-32:]
            if height * width > MAX_SHEET_CELLS:
                raise RefusalError(f"a sheet spans over {MAX_SHEET_CELLS:,} cells. {remedy}")


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters[:8].upper()[::-1]))


def _rows(sheet: CalamineSheet, form: Form) -> Iterator[TextRow]:
    if sheet.start is not None:
        for number, cells in enumerate(sheet.iter_rows(), start=1):
            yield number, [_text(cell, form.decimal or ".") for cell in cells]


def _text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        # Excel keeps 15 digits; an id typed as a number must not gain a ".0".
        return f"{cell:.15g}".replace(".", decimal)
    if isinstance(cell, timedelta):
        return "{:02}:{:02}".format(*divmod(round(cell.total_seconds() / 60), 60))
    if isinstance(cell, datetime):
        # Times filled down a column drift by a few milliseconds.
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    return str(cell)
