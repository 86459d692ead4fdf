"""Print rows to standard output as a table, CSV or JSON, with times in ISO 8601 UTC."""

import json
import re
import sys
from collections.abc import Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from flexcast.commands.options import Format

# A spreadsheet would run text that starts like this as a formula.
FORMULA = r"^(?=[=+\-@\t\r])"
CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def print_rows(rows: pd.DataFrame | Iterable[pd.DataFrame], form: Format) -> None:
    """`rows` is a frame, or a stream of one or more frames with the same columns."""
    frames = [rows] if isinstance(rows, pd.DataFrame) else rows
    separator = "["
    for number, frame in enumerate(map(_plain, frames)):
        if form == Format.JSON:
            for record in frame.astype(object).where(frame.notna(), None).to_dict("records"):
                sys.stdout.write(f"{separator}\n{json.dumps(record, default=_listed)}")
                separator = ","
        elif form == Format.CSV:
            _for_spreadsheets(frame).to_csv(sys.stdout, index=False, header=number == 0)
        else:
            _print_table(frame, has_header=number == 0)
    if form == Format.JSON:
        print("[]" if separator == "[" else "\n]")


def _plain(frame: pd.DataFrame) -> pd.DataFrame:
    def plain(column: pd.Series) -> pd.Series:
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            return column.dt.tz_convert("UTC").dt.strftime("%Y-%m-%dT%H:%M:%SZ")
        if column.dtype.kind == "f":
            # A millionth of a kWh is finer than any meter; adding zero turns -0.0 into 0.0.
            return column.astype(float).round(6) + 0.0
        if column.dtype == object:
            return column.map(lambda value: value.isoformat() if isinstance(value, date) else value)
        return column

    return pd.DataFrame({name: plain(column) for name, column in frame.items()})


def _as_text(column: pd.Series) -> pd.Series:
    def text(value: Any) -> Any:
        is_nested = isinstance(value, list | dict | np.ndarray)
        return json.dumps(value, default=_listed) if is_nested else value

    return column.map(text) if column.dtype == object else column


def _for_spreadsheets(frame: pd.DataFrame) -> pd.DataFrame:
    return pd.DataFrame(
        {name: _as_text(column).replace(FORMULA, "'", regex=True) for name, column in frame.items()}
    )


def _print_table(frame: pd.DataFrame, *, has_header: bool) -> None:
    columns = []
    for name, column in frame.items():
        is_number = column.dtype.kind in "iuf"
        shown = column.map("{:.3f}".format) if column.dtype.kind == "f" else _as_text(column)
        cells = [str(name), *shown.astype(object).where(column.notna(), "").map(str)]
        # Control characters in a user's text could otherwise drive the terminal.
        cells = [CONTROL.sub(" ", cell) for cell in cells]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in cells])
    for row in list(zip(*columns, strict=True))[0 if has_header else 1 :]:
        print("  ".join(row).rstrip())


def _listed(value: Any) -> Any:
    return value.tolist()
