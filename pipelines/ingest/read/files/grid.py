"""What every kind of file is opened as: headers, and batches of cells that can be read again."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from pipelines.ingest.read.refusal import MAX_COLUMNS, RefusalError

BATCH_CELLS = 600_000

Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]
Row = tuple[int, Sequence[str | None]]


@dataclass(frozen=True)
class CellBatch:
    """`cells` has an array for each column, `rows` each row's number in the file.

    Cells are text, but for Parquet's doubles and timestamps. `faults` names misshapen rows.
    """

    cells: list[pa.Array]
    rows: Integers
    faults: pa.Array | None = None

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, positions: Integers) -> "CellBatch":
        faults = None if self.faults is None else self.faults.take(positions)
        return CellBatch(
            [cells.take(positions) for cells in self.cells], self.rows[positions], faults
        )


@dataclass
class CellGrid:
    """`facts` are what the file says of itself outside the table, such as `Units: Wh`."""

    headers: list[str]
    read: Callable[[], Iterator[CellBatch]]
    notes: dict[str, str]
    facts: dict[str, str] = field(default_factory=dict)
    separator: str = ""
    uses_file_name: bool = False

    def __post_init__(self) -> None:
        check_width(len(self.headers))

    def batches(self) -> Iterator[CellBatch]:
        return filter(len, self.read())

    @cached_property
    def sample(self) -> CellBatch:
        """The first batch. For most files, that is all of it."""
        for batch in self.batches():
            return batch
        return CellBatch([pa.array([], pa.string()) for _ in self.headers], np.zeros(0, np.int64))


def check_width(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise RefusalError(
            f"it has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. "
            "Export one row for each reading or each day."
        )


def batches_of(rows: Iterable[Row], width: int) -> Iterator[CellBatch]:
    """Rows of any length as batches of `width` columns."""
    rows = iter(rows)
    while some := list(islice(rows, max(1, BATCH_CELLS // max(1, width)))):
        fitted, faults = [], []
        for _, cells in some:
            fit, fault = (cells, None) if len(cells) == width else _fit(cells, width)
            fitted.append(fit)
            faults.append(fault)
        yield CellBatch(
            [pa.array(column, pa.string()) for column in zip(*fitted, strict=True)],
            np.array([number for number, _ in some], np.int64),
            pa.array(faults, pa.string()) if any(faults) else None,
        )


def _fit(cells: Sequence[str | None], width: int) -> tuple[Sequence[str | None], str | None]:
    texts = [(cell or "").strip() for cell in cells]
    if any(texts[width:]):
        fault = (
            f"it has {len(cells)} cells under {width} headers "
            "(a value that holds the separator needs quotes)"
        )
        return [*cells[: width - 1], ",".join(texts[width - 1 :])], fault
    is_prose = len(texts) == 1 and (" " in texts[0] or not texts[0][:1].isalnum())
    padded = [*cells[:width], *[None] * (width - len(cells))]
    return padded, "it is a line of text, not a row of the table" if is_prose else None
