"""What every kind of file is opened as: headers, and batches of cells that can be read again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa

from features.arrays import Ints
from pipelines.ingest.causes import QuarantineCause, fault_array
from pipelines.ingest.read.refusal import check_width
from pipelines.ingest.read.values.cells import CellColumn, distinct_texts

BATCH_CELLS = 600_000

Row = tuple[int, Sequence[str | None]]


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
    separator: str = ""
    uses_file_name: bool = False

    def __post_init__(self) -> None:
        check_width(len(self.headers))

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
        return distinct_texts(self.sample.cells[index][:max_rows])


def batches_of(rows: Iterable[Row], width: int) -> Iterator[CellBatch]:
    """Return numbered rows of any length as batches of `width` columns."""
    rows = iter(rows)
    while batch := list(islice(rows, max(1, BATCH_CELLS // max(1, width)))):
        fitted, reasons = zip(*(_fit(cells, width) for _, cells in batch), strict=True)
        faults = [reason and QuarantineCause.UNUSABLE.fault(reason) for reason in reasons]
        yield CellBatch(
            [pa.array(column, pa.string()) for column in zip(*fitted, strict=True)],
            np.array([number for number, _ in batch], np.int64),
            [fault_array(faults)] if any(faults) else [],
        )


def _fit(cells: Sequence[str | None], width: int) -> tuple[Sequence[str | None], str | None]:
    """Return a row as `width` cells, and the reason if it is no row of the table."""
    if len(cells) == width:
        return cells, None
    texts = [(cell or "").strip() for cell in cells]
    if any(texts[width:]):
        reason = (
            f"it has {len(cells)} cells under {width} headers "
            "(a value that holds the separator needs quotes)"
        )
        return [*cells[: width - 1], ",".join(texts[width - 1 :])], reason
    is_prose = len(texts) == 1 and (" " in texts[0] or not texts[0][:1].isalnum())
    padded = [*cells[:width], *[None] * (width - len(cells))]
    return padded, "it is a line of text, not a row of the table" if is_prose else None
