"""Reading a column one distinct value at a time. Meter data repeats itself, so this is quick."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.files.grid import Flags
from pipelines.ingest.read.refusal import quoted

BLANKS = {"", "-", "--", "\u2013", "\u2014", "null", "n/a", "#n/a", "nan", "nat", "<na>", "\\n"}
# Unlike the blanks, these may be somebody's name for a zone or a segment.
MISSING = BLANKS | {"na", "none"}
INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff"))


@dataclass(frozen=True)
class Parsed:
    """`faults` says of each cell why it is unusable, or is None when all are sound."""

    values: pa.Array
    faults: pa.Array | None = None


def tidy(text: str) -> str:
    """Without padding, or the wrapping that stops a spreadsheet from dropping zeros."""
    text = (text if text.isascii() else normalize("NFC", text.translate(INVISIBLE))).strip()
    if text.startswith('="') and text.endswith('"'):
        return text[2:-1]
    return text[1:] if text.startswith("'") and text[1:].isdigit() else text


def as_text(cells: pa.Array) -> pa.Array:
    if pa.types.is_floating(cells.type):
        # An id stored as a number is written out in full.
        with suppress(pa.ArrowInvalid):
            cells = cells.cast(pa.int64())
    if pa.types.is_timestamp(cells.type) and cells.type.tz:
        naive = cells.cast(pa.timestamp("us")).cast(pa.string())
        return pc.binary_join_element_wise(naive, "Z", "")
    return cells.cast(pa.string())


def distinct(cells: pa.Array) -> list[str]:
    """The different values that are not missing, the commonest first."""
    counts = pc.value_counts(cells.drop_null())
    order = pc.array_sort_indices(counts.field("counts"), order="descending")
    texts = map(tidy, as_text(counts.field("values").take(order)).to_pylist())
    return list(dict.fromkeys(text for text in texts if text.lower() not in MISSING))


def by_distinct(
    cells: pa.Array, name: str, parse: Callable[[str], Any], kind: pa.DataType, is_required: bool
) -> Parsed:
    """`parse` gives None for a missing value, and raises ValueError with what is wrong."""
    encoded = pc.dictionary_encode(cells, null_encoding="encode")
    values, faults = [], []
    for cell in as_text(encoded.dictionary).to_pylist():
        text, value, fault = tidy(cell or ""), None, None
        try:
            value = parse(text) if text else None
        except ValueError as error:
            fault = f"{name} {quoted(text)} {error}"
        if value is None and is_required and not fault:
            fault = f"{name} is missing" + (f" ({quoted(text)})" if text else "")
        values.append(value)
        faults.append(fault)
    return Parsed(
        pa.array(values, kind).take(encoded.indices),
        pa.array(faults, pa.string()).take(encoded.indices) if any(faults) else None,
    )


def cast_if_plain(cells: pa.Array, kind: pa.DataType) -> pa.Array | None:
    """Arrow's own reading, if it can read every cell."""
    try:
        # A failing cast is slow, so a few cells go first.
        cells[:64].cast(kind)
        return cells.cast(kind)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None


def flags(mask: pa.Array) -> Flags:
    return np.asarray(mask.fill_null(False).to_numpy(zero_copy_only=False))


def fault_where(is_bad: Flags, name: str, cells: pa.Array, cause: str) -> pa.Array | None:
    if not is_bad.any():
        return None

    def refuse(_: str) -> None:
        raise ValueError(cause)

    return by_distinct(pc.if_else(is_bad, cells, None), name, refuse, pa.null(), False).faults


def first_fault(faults: Iterable[pa.Array | None]) -> pa.Array | None:
    found = [fault for fault in faults if fault is not None]
    return pc.coalesce(*found) if found else None
