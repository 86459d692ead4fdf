"""JSON: a list of records, one record to a line, or either inside a service's reply."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipelines.ingest.read.cells import CellBatch, CellGrid, batches_of
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import RefusalError, check_width, listed

MAX_JSON_VALUE_BYTES = 128 << 20
BLOCK_CHARS = 8 << 20
BETWEEN_VALUES = re.compile(r"[\s,]*")

Record = dict[str, str | None]
Tables = dict[str | None, Any]


def open_json(path: Path, encoding: str, form: Form) -> CellGrid:
    """Return a JSON file's records as cells. A row's number is its place among the records."""

    def records() -> Iterator[Record]:
        for value in _top_values(path, encoding, form.decimal or "."):
            yield from _flatten(value, {}, form.table)

    names: dict[str, None] = {}
    for record in records():
        names.update(dict.fromkeys(record))
        check_width(len(names))
    if not names:
        raise RefusalError("it holds no records. Export it again.")
    first = next(_top_values(path, encoding, "."))
    around = _scalars(first) if isinstance(first, dict) and _tables_in(first) else {}
    facts = {name: value for name, value in around.items() if value}

    def read() -> Iterator[CellBatch]:
        return batches_of(enumerate(([*map(r.get, names)] for r in records()), 1), len(names))

    return CellGrid(list(names), read, {"file": "JSON"}, facts)


def _top_values(path: Path, encoding: str, decimal: str) -> Iterator[Any]:
    """Return the items of a top-level list, or the values that follow one another, as a stream.

    `json.load` would hold the whole file, and DuckDB quietly accepts a list that is cut short.
    """
    as_text: Any = {"parse_int": str, "parse_constant": str, "object_pairs_hook": _without_repeats}
    decoder = json.JSONDecoder(parse_float=lambda text: text.replace(".", decimal), **as_text)
    with path.open(encoding=encoding) as file:
        text, lines = file.read(BLOCK_CHARS).lstrip("\ufeff \t\n"), 0
        start = int(is_in_list := text.startswith("["))
        while True:
            start = BETWEEN_VALUES.match(text, start).end()  # type: ignore[union-attr]
            if is_in_list and text.startswith("]", start):
                is_in_list, start = False, start + 1
                continue
            try:
                value, start = decoder.raw_decode(text, start)
                yield value
            except json.JSONDecodeError as error:
                more = file.read(BLOCK_CHARS)  # the value may go on in the next block
                if not more and start == len(text) and not is_in_list:
                    return
                if not more or len(text) - start + len(more) > MAX_JSON_VALUE_BYTES:
                    fault = f"at line {lines + error.lineno}, the JSON is broken ({error.msg})"
                    raise RefusalError(f"{fault}, or a value passes 128 MB. Correct it.") from None
                text, start, lines = text[start:] + more, 0, lines + text.count("\n", 0, start)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs) and (repeated := [n for n, value in pairs if fields[n] != value]):
        raise RefusalError(f"a record gives {listed(repeated)} twice. Keep one value.")
    return fields


def _flatten(value: Any, outer: Record, table: str | None) -> Iterator[Record]:
    """Return each innermost record, with the fields of the objects around it."""
    if isinstance(value, list):
        for item in value:
            yield from _flatten(item, outer, table)
        return
    if not isinstance(value, dict):
        raise RefusalError('it holds bare values. Export records, like [{"ts": ..., "kwh": ...}].')
    inner = _tables_in(value)
    if not inner:
        yield outer | _scalars(value)
        return
    if len(inner) > 1 and table not in inner:
        raise RefusalError(f"{listed([*map(str, inner)])} each hold a table. Keep one to a file.")
    # A reply's own start and end are the range that was asked for, not a reading's.
    around = {name: text for name, text in _scalars(value).items() if name not in ("start", "end")}
    rows = inner[table] if table in inner else next(iter(inner.values()))
    yield from _flatten(rows, outer | around, table)


def _tables_in(value: dict[str, Any]) -> Tables:
    """Return the lists of records that an object holds. Columns of equal length count as one."""
    # By default, pandas writes each column as a map from row numbers to values.
    is_column = [isinstance(c, dict) and c and all(map(str.isdecimal, c)) for c in value.values()]
    if len(value) > 1 and all(is_column):
        row_labels = next(iter(value.values()))
        return {None: [{name: value[name].get(row) for name in value} for row in row_labels]}
    lists = {name: item for name, item in value.items() if isinstance(item, list) and item}
    if {"columns", "data"} <= lists.keys() and all(isinstance(r, list) for r in lists["data"]):
        names = [str(name) for name in lists["columns"]]
        return {"data": [dict(zip(names, row, strict=True)) for row in lists["data"]]}
    tables: Tables = {name: item for name, item in lists.items() if isinstance(item[0], dict)}
    if not tables and len(lists) == len(value) > 1:
        rows = zip(*lists.values(), strict=True)
        return {None: [dict(zip(lists, row, strict=True)) for row in rows]}
    objects = {name: item for name, item in value.items() if isinstance(item, dict)}
    return tables or {name: item for name, item in objects.items() if _tables_in(item)}


def _scalars(value: dict[str, Any], path: tuple[str, ...] = ()) -> Record:
    fields: Record = {}
    for name, item in value.items():
        if isinstance(item, dict):
            fields |= _scalars(item, (*path, name))
        elif not isinstance(item, list):
            fields[".".join((*path, name))] = None if item is None else str(item)
    return fields
