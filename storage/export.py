"""Format frames and names for output."""

import json
from collections.abc import Collection
from datetime import date
from functools import lru_cache
from itertools import islice
from typing import Any

import msgspec
import numpy as np
import pandas as pd
from numpy.typing import NDArray

# A spreadsheet would run text that starts like this as a formula.
FORMULA = r"^(?=[=+\-@\t\r])"


def for_output(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with times and dates as ISO 8601 text, and floats rounded to 6 places."""
    return pd.DataFrame({name: _export_column(column) for name, column in frame.items()})


def as_json(frame: pd.DataFrame, **constants: str) -> bytes:
    """Return the rows of `for_output`, each with the `constants`, as a JSON array of objects."""
    columns = [_json_values(column) for _, column in frame.items()]
    columns += [[value] * len(frame) for value in constants.values()]
    row = _row_type((*map(str, frame.columns), *constants))
    return msgspec.json.encode(list(map(row, *columns)) if columns else [])


def json_template(rows: bytes, names: Collection[str]) -> bytes:
    """Return rows from `as_json` with a gap for each null of these columns, of which none is first.

    To fill the gaps takes a quarter as long as to write the rows again.
    """
    rows = rows.replace(b"%", b"%%")
    for name in names:
        rows = rows.replace(f',"{name}":null'.encode(), f',"{name}":%b'.encode())
    return rows


def filled_json(template: bytes, columns: Collection[NDArray[Any]]) -> bytes:
    """Return a `json_template` with these columns of numbers in its gaps."""
    numbers = _rounded(pd.Series(np.column_stack([*columns]).ravel()))
    return template % tuple(msgspec.json.encode(numbers.tolist())[1:-1].split(b","))


def lists_as_json(column: pd.Series) -> pd.Series:
    """Return the column with its lists and dicts as JSON text, so that each fits one cell."""

    def text(value: Any) -> Any:
        is_nested = isinstance(value, list | dict | np.ndarray)
        return json.dumps(value, default=as_python) if is_nested else value

    return column.map(text) if column.dtype == object else column


def for_spreadsheets(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the frame with lists as JSON, and a quote before text that looks like a formula."""
    texts = {name: lists_as_json(column) for name, column in frame.items()}
    return pd.DataFrame({name: texts[name].replace(FORMULA, "'", regex=True) for name in texts})


def first_few(names: Collection[str] | pd.Series) -> str:
    """Return the first three names, and how many more there are."""
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(islice(names, 3)) + more


def as_python(value: Any) -> Any:
    """Return a NumPy array or number as a Python one. It serves as `json.dumps`'s `default`."""
    return value.tolist()


@lru_cache
def _row_type(names: tuple[str, ...]) -> type[msgspec.Struct]:
    fields = {f"field_{number}": name for number, name in enumerate(names)}
    return msgspec.defstruct("Row", fields, rename=fields, gc=False)


def _json_values(column: pd.Series) -> list[Any]:
    values: list[Any]
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        values = _time_texts(column).tolist()
    elif column.dtype.kind == "f":
        values = _rounded(column).tolist()
    elif isinstance(column.dtype, pd.StringDtype):
        codes, texts = column.array.factorize()
        values = np.array([*texts, None], object)[codes].tolist()
    else:
        text = _export_column(column).to_json(orient="records", double_precision=6)
        values = list(json.loads(text))
    return values


def _export_column(column: pd.Series) -> pd.Series:
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return pd.Series(_time_texts(column), column.index, object)
    if column.dtype.kind == "f":
        return pd.Series(_rounded(column), column.index)
    if column.dtype == object:
        return column.map(lambda value: value.isoformat() if isinstance(value, date) else value)
    return column


def _time_texts(column: pd.Series) -> NDArray[np.object_]:
    # Times repeat, so each is formatted once. An empty one has code -1, which is the last.
    codes, times = pd.factorize(column.to_numpy("datetime64[s]"))
    return np.array([*np.datetime_as_string(times, timezone="UTC").tolist(), None], object)[codes]


def _rounded(column: pd.Series) -> NDArray[np.float64]:
    # A millionth of a kWh is finer than any meter; adding zero turns -0.0 into 0.0.
    return np.asarray(column.to_numpy(float, na_value=np.nan).round(6) + 0.0)
