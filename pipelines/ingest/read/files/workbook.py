"""Excel workbooks."""

import re
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import partial
from itertools import islice
from pathlib import Path

from python_calamine import CalamineSheet, CalamineWorkbook

from pipelines.ingest.read.cells import CellBatch, CellGrid, batches_of
from pipelines.ingest.read.columns.names import IGNORE, Channels, flow_of
from pipelines.ingest.read.files.heading import TextRow, find_heading, sections
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, listed, quoted

# A workbook cannot be streamed, so it is held in memory whole.
MAX_SHEET_CELLS, MAX_WORKBOOK_BYTES = 20_000_000, 1 << 30
CELL_ADDRESS = re.compile(rb"""\br=["']([A-Za-z]+)(\d+)["']""")


def open_workbook(path: Path, form: Form) -> Iterator[CellGrid]:
    """Return the tables on the sheet that the form names, or else on every sheet."""
    _check_size(path)
    with path.open("rb") as file:
        workbook = CalamineWorkbook.from_filelike(file)
    names = workbook.sheet_names
    if form.sheet is not None and form.sheet not in names:
        raise RefusalError(f"it has no sheet {quoted(form.sheet)}. Set sheet to {listed(names)}.")
    chosen = [form.sheet] if form.sheet else [name for name in names if name.lower() == form.table]
    # A lone sheet is often called `Export`, and then its name says nothing of the flow.
    flows = {name: flow_of(name, is_strict=True) for name in names}
    flows = flows if {"import", "consumption"} & {*flows.values()} else {}
    known = {}
    for name in chosen or names:
        with suppress(RefusalError):  # it is empty
            rows = _rows(workbook.get_sheet_by_name(name), form)
            known[name] = min(2, find_heading(rows, form).known_headers + bool(flows.get(name)))
    tables = [name for name in known if known[name] == max(known.values())]
    others = [name for name in names if name not in tables and (chosen or name in known)]
    note = "Excel" + f", without the sheets {listed(others)}" * bool(others)
    for name in tables:
        flow = "other" if Channels(names, form.channels).of(name) == IGNORE else name
        facts = {"channel": flow} if flows.get(name) else {}
        opened = partial(_open_sheet, workbook.get_sheet_by_name(name), note, facts)
        yield from sections(opened, form, f"sheet {quoted(name)}")


def _open_sheet(
    sheet: CalamineSheet, note: str, facts: dict[str, str], form: Form, above: int
) -> CellGrid:
    heading = find_heading(islice(_rows(sheet, form), above, None), form)

    def read() -> Iterator[CellBatch]:
        return batches_of(islice(_rows(sheet, form), heading.last_row, None), len(heading.headers))

    titles = f", with titles down to row {heading.last_row}" * (heading.last_row > above + 1)
    return CellGrid(heading.headers, read, {"file": note + titles}, facts | heading.facts)


def _check_size(path: Path) -> None:
    """Refuse a huge sheet. It is held in memory as a rectangle, which a far-off cell swells."""
    remedy = "Save the table as CSV, which has no such limit."
    with zipfile.ZipFile(path) as archive:
        if sum(part.file_size for part in archive.infolist()) > MAX_WORKBOOK_BYTES:
            raise RefusalError(f"it unpacks to over {MAX_WORKBOOK_BYTES >> 30} GB. {remedy}")
        for name in archive.namelist():
            height, width, tail = 0, 0, b""
            with archive.open(name) as part:
                while block := part.read(1 << 22):
                    addresses, tail = CELL_ADDRESS.findall(tail + block), block[-32:]
                    height = max([height, *(int(row[:12]) for _, row in addresses)])
                    for letters in {column[:8].upper()[::-1] for column, _ in addresses}:
                        width = max(width, sum((c - 64) * 26**at for at, c in enumerate(letters)))
            if height * width > MAX_SHEET_CELLS:
                raise RefusalError(f"a sheet spans over {MAX_SHEET_CELLS:,} cells. {remedy}")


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
