"""A table in any kind of file, as its headers and batches of cells that can be read again.

A column is parsed one distinct value at a time. Meter data repeats itself, so this is quick.
"""

from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Bools, Ints
from pipelines.ingest.causes import QuarantineCause, fault_array
from pipelines.ingest.read.refusal import quoted

BLANKS = {"", "-", "--", "\u2013", "\u2014", "null", "n/a", "#n/a", "nan", "<na>", "\\n"}
# Unlike the blanks, these may be somebody's name for a zone, a segment or an event.
MISSING = BLANKS | {"na", "nat", "none"}
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))
BATCH_CELLS = 600_000

Row = tuple[int, Sequence[str | None]]


@dataclass(frozen=True)
class CellColumn:
    """One column of a batch. `faults` is the batch's own list, to which its methods add."""

    name: str
    cells: pa.Array
    is_required: bool
    faults: list[pa.Array]

    def parse(
        self, parse: Callable[[str], Any], kind: pa.DataType, blanks: Container[str] = MISSING
    ) -> pa.Array:
        """Return each cell's value, which is null if the cell is blank or unusable.

        `parse` raises ValueError with a complaint such as "is not a number".
        """
        encoded = pc.dictionary_encode(self.cells, null_encoding="encode")
        values, faults = [], []
        for cell in as_text(encoded.dictionary).to_pylist():
            text, value, fault = clean_cell(cell or ""), None, None
            try:
                value = None if text.lower() in blanks else parse(text)
            except ValueError as error:
                reason = f"{self.name} {quoted(text)} {error}"
                fault = QuarantineCause.UNUSABLE.fault(f"{self.name} {error}", reason)
            if value is None and self.is_required and not fault:
                summary = f"{self.name} is missing"
                reason = text and f"{summary} ({quoted(text)})"
                fault = QuarantineCause.MISSING.fault(summary, reason)
            values.append(value)
            faults.append(fault)
        if any(faults):
            self.faults.append(fault_array(faults).take(encoded.indices))
        return pa.array(values, kind).take(encoded.indices)

    def cast(self, kind: pa.DataType) -> pa.Array | None:
        """Return the column cast by Arrow, which is far quicker, or None if any cell fails."""
        if not (self.is_required and self.cells.null_count):
            with suppress(pa.ArrowInvalid, pa.ArrowNotImplementedError):
                self.cells[:64].cast(kind)  # a failing cast is slow, so a few cells go first
                return self.cells.cast(kind)
        return None

    def reject(self, is_bad: Bools | pa.Array, complaint: str) -> None:
        """Quarantine some rows, with a complaint such as "is below 0"."""

        def complain(_: str) -> None:
            raise ValueError(complaint)

        if (is_bad := to_mask(is_bad) if isinstance(is_bad, pa.Array) else is_bad).any():
            bad = replace(self, cells=pc.if_else(is_bad, self.cells, None), is_required=False)
            bad.parse(complain, pa.null(), blanks={""})


def clean_cell(text: str) -> str:
    """Return a cell without padding, or the wrapping that stops a spreadsheet dropping zeros."""
    text = (text if text.isascii() else normalize("NFC", text.translate(INVISIBLE))).strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and text[1:].isdigit() else text


def as_text(cells: pa.Array) -> pa.Array:
    """Return cells of any type as text. An id that is stored as a number is written in full."""
    if pa.types.is_floating(cells.type):
        with suppress(pa.ArrowInvalid):
            cells = cells.cast(pa.int64())
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        naive = cells.cast(pa.timestamp("us")).cast(pa.string())
        return pc.binary_join_element_wise(naive, "Z", "")
    return cells.cast(pa.string())


def to_mask(condition: pa.Array) -> Bools:
    """Return Arrow's booleans as NumPy's, with null as false."""
    return np.asarray(condition.fill_null(False).to_numpy(zero_copy_only=False))


def matches(texts: pa.Array, pattern: str) -> Bools:
    """Return whether a regular expression is found in each text."""
    return to_mask(pc.match_substring_regex(texts, pattern))


@dataclass(frozen=True)
class CellBatch:
    """Some rows of a file. Cells are text, except for Parquet's doubles and timestamps."""

    cells: list[pa.Array]  # an array for each column
    rows: Ints  # each row's number in the file
    faults: list[pa.Array] = field(default_factory=list)  # from each check that some row failed
    position: int = 0  # how many rows came in earlier batches

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Ints) -> "CellBatch":
        """Return the rows at these positions, with their faults."""
        cells = [cells.take(positions) for cells in self.cells]
        return CellBatch(cells, self.rows[positions], [f.take(positions) for f in self.faults])

    def head(self, count: int = 50_000) -> "CellBatch":
        """Return a copy of the first rows, whose new faults will not be this batch's."""
        return self.take(np.arange(min(count, len(self))))

    def column(self, index: int, name: str, is_required: bool = False) -> CellColumn:
        """Return a column to parse. Its faults are added to this batch's, under `name`."""
        return CellColumn(name, self.cells[index], is_required, self.faults)


@dataclass
class CellGrid:
    """A file's table, before anything is known of what its cells mean."""

    headers: list[str]
    read: Callable[[], Iterator[CellBatch]]
    notes: dict[str, str]  # for the report, by topic
    facts: dict[str, str] = field(default_factory=dict)  # from outside the table: `Units: Wh`
    uses_file_name: bool = False
    separator: str = ""
    place: str = ""  # which of its file's tables this is

    def batches(self) -> Iterator[CellBatch]:
        """Read the file from its start."""
        position = 0
        for batch in filter(len, self.read()):
            yield replace(batch, position=position)
            position += len(batch)

    @cached_property
    def sample(self) -> CellBatch:
        """The first batch. For most files, that is all of it."""
        empty = CellBatch([pa.array([], pa.string()) for _ in self.headers], np.zeros(0, np.int64))
        return next(self.batches(), empty)

    def texts(self, index: int, max_rows: int | None = None) -> list[str]:
        """Return the different values in a column of the sample, the commonest first."""
        counts = pc.value_counts(self.sample.cells[index][:max_rows].drop_null())
        order = pc.array_sort_indices(counts.field("counts"), order="descending")
        texts = map(clean_cell, as_text(counts.field("values").take(order)).to_pylist())
        return list(dict.fromkeys(text for text in texts if text.lower() not in MISSING))


def batches_of(rows: Iterable[Row], width: int) -> Iterator[CellBatch]:
    """Return numbered rows of any length as batches of `width` columns."""
    rows = iter(rows)
    while batch := list(islice(rows, max(1, BATCH_CELLS // max(1, width)))):
        fitted, reasons = zip(*(_fit(cells, width) for _, cells in batch), strict=True)
        faults = [reason and QuarantineCause.UNUSABLE.fault(reason) for reason in reasons]
        columns = [pa.array(column, pa.string()) for column in zip(*fitted, strict=True)]
        numbers = np.array([number for number, _ in batch], np.int64)
        yield CellBatch(columns, numbers, [fault_array(faults)] if any(faults) else [])


def _fit(cells: Sequence[str | None], width: int) -> tuple[Sequence[str | None], str | None]:
    """Return a row as `width` cells, and the reason if it is no row of the table."""
    if len(cells) == width:
        return cells, None
    texts = [(cell or "").strip() for cell in cells]
    if any(texts[width:]):
        reason = f"it has {len(cells)} cells under {width} headers (a separator needs quotes)"
        return [*cells[: width - 1], ",".join(texts[width - 1 :])], reason
    is_prose = len(texts) == 1 and (" " in texts[0] or not texts[0][:1].isalnum())
    padded = [*cells[:width], *[None] * (width - len(cells))]
    return padded, "it is a line of text, not a row of the table" if is_prose else None
