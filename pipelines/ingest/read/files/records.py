"""JSON: a list of records, one record to a line, or either inside a service's reply."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from pipelines.ingest.read.files.grid import CellGrid, batches_of, check_width
from pipelines.ingest.read.files.text import utf8_blocks
from pipelines.ingest.read.form import Form
from pipelines.ingest.read.refusal import MAX_JSON_VALUE_BYTES, MAX_NESTING, RefusalError, listed

BETWEEN_VALUES = re.compile(r"[\s,]*")
TOO_DEEP = f"it is nested more than {MAX_NESTING} deep. Export a flat list of records."

Record = dict[str, str | None]


def open_json(path: Path, encoding: str, form: Form) -> CellGrid:
    """A row's number is its place among the records."""

    def records() -> Iterator[Record]:
        for value in _top_values(path, encoding, form.decimal or "."):
            yield from _flatten(value, {}, form.table, depth=0)

    names: dict[str, None] = {}
    for record in records():
        names.update(dict.fromkeys(record))
        check_width(len(names))
    if not names:
        raise RefusalError("it holds no records. Export it again.")
    first = next(_top_values(path, encoding, "."))
    facts = _scalars(first) if isinstance(first, dict) and _tables_in(first) else {}

    def rows() -> Iterator[tuple[int, list[str | None]]]:
        for number, record in enumerate(records(), start=1):
            yield number, [record.get(name) for name in names]

    return CellGrid(
        list(names),
        lambda: batches_of(rows(), len(names)),
        {"file": "JSON"},
        {name: value for name, value in facts.items() if value},
    )


def _top_values(path: Path, encoding: str, decimal: str) -> Iterator[Any]:
    """The items of a top-level list, or the values that follow one another, as a stream."""
    decoder = json.JSONDecoder(
        parse_float=lambda text: text.replace(".", decimal),
        parse_int=str,
        parse_constant=str,
        object_pairs_hook=_without_repeats,
    )
    blocks = (block.decode() for block in utf8_blocks(path, encoding))
    text, at, lines = next(blocks, "").lstrip(), 0, 1
    if is_in_list := text.startswith("["):
        at = 1
    while True:
        at = BETWEEN_VALUES.match(text, at).end()  # type: ignore[union-attr]
        if is_in_list and text.startswith("]", at):
            is_in_list, at = False, at + 1
            continue
        try:
            value, at = decoder.raw_decode(text, at)
        except RecursionError:
            raise RefusalError(TOO_DEEP) from None
        except json.JSONDecodeError as error:
            is_cut_by_block = error.pos > len(text) - 16 or "Unterminated" in error.msg
            more = next(blocks, "") if is_cut_by_block else ""
            if not more and at == len(text) and not is_in_list:
                return
            if not more:
                raise RefusalError(
                    f"the JSON is broken or cut short at line {lines + error.lineno - 1}, "
                    f"column {error.colno} ({error.msg}). Correct it, or export it again."
                ) from None
            text, at, lines = text[at:] + more, 0, lines + text.count("\n", 0, at)
            if len(text) > MAX_JSON_VALUE_BYTES:
                raise RefusalError(
                    f"one JSON object is over {MAX_JSON_VALUE_BYTES >> 20} MB. "
                    "Export a plain list of records, or one record to a line."
                ) from None
        else:
            yield value


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    fields = dict(pairs)
    if len(fields) < len(pairs) and any(fields[name] != value for name, value in pairs):
        repeated = [name for name, value in pairs if fields[name] != value]
        raise RefusalError(f"a record gives {listed(repeated)} twice. Keep one value.")
    return fields


def _flatten(value: Any, outer: Record, table: str | None, depth: int) -> Iterator[Record]:
    """Each innermost record, with the fields of the objects around it."""
    if depth > MAX_NESTING:
        raise RefusalError(TOO_DEEP)
    if isinstance(value, list):
        for item in value:
            yield from _flatten(item, outer, table, depth + 1)
        return
    if not isinstance(value, dict):
        raise RefusalError('it holds bare values. Export records, like [{"ts": ..., "kwh": ...}].')
    inner = _tables_in(value)
    if not inner:
        yield outer | _scalars(value)
        return
    if len(inner) > 1 and table not in inner:
        raise RefusalError(
            f"{listed(list(map(str, inner)))} each hold a table. Keep one to a file."
        )
    # A reply's own start and end are the range that was asked for, not a reading's.
    around = {name: text for name, text in _scalars(value).items() if name not in ("start", "end")}
    rows = inner[table] if table in inner else next(iter(inner.values()))
    yield from _flatten(rows, outer | around, table, depth + 1)


def _tables_in(value: dict[str, Any], depth: int = 0) -> dict[str | None, Any]:
    """The lists of records that an object holds. Columns of equal length count as one."""
    if depth > MAX_NESTING:
        raise RefusalError(TOO_DEEP)
    if _is_by_column(value):
        rows_named = next(iter(value.values()))
        return {None: [{name: value[name].get(row) for name in value} for row in rows_named]}
    lists = {name: item for name, item in value.items() if isinstance(item, list) and item}
    if {"columns", "data"} <= lists.keys() and isinstance(lists["data"][0], list):
        names = [str(name) for name in lists["columns"]]
        if any(not isinstance(row, list) or len(row) != len(names) for row in lists["data"]):
            raise RefusalError("a row of its data does not match its columns. Export it again.")
        return {"data": [dict(zip(names, row, strict=True)) for row in lists["data"]]}
    tables: dict[str | None, Any] = {
        name: item for name, item in lists.items() if isinstance(item[0], dict)
    }
    if not tables and len(lists) == len(value) > 1:
        if len(set(map(len, lists.values()))) > 1:
            raise RefusalError(f"the lists {listed(list(lists))} differ in length. Mend them.")
        rows = zip(*lists.values(), strict=True)
        return {None: [dict(zip(lists, row, strict=True)) for row in rows]}
    return tables or {
        name: item
        for name, item in value.items()
        if isinstance(item, dict) and _tables_in(item, depth + 1)
    }


def _is_by_column(value: dict[str, Any]) -> bool:
    """As pandas writes by default: each column maps row numbers to values."""
    return len(value) > 1 and all(
        isinstance(column, dict) and column and all(map(str.isdecimal, column))
        for column in value.values()
    )


def _scalars(value: dict[str, Any], path: tuple[str, ...] = ()) -> Record:
    if len(path) > MAX_NESTING:
        raise RefusalError(TOO_DEEP)
    fields: Record = {}
    for name, item in value.items():
        if isinstance(item, dict):
            fields |= _scalars(item, (*path, name))
        elif not isinstance(item, list):
            fields[".".join((*path, name))] = None if item is None else str(item)
    return fields
