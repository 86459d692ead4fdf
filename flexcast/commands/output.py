"""Print rows to standard output as a table, CSV or JSON, with times in ISO 8601 UTC."""

import json
import re
import sys
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from flexcast.commands.options import Format
from storage.errors import BadInputError
from storage.export import as_text, for_spreadsheets, listed, plain
from storage.files import write_text

CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
MONEY = {
    *("payment", "revenue", "margin", "held_payment", "payment_change", "revenue_change"),
    *("amount", "brought_forward", "events", "adjustments", "carried", "earned", "paid"),
    "payment_before",
}


def print_rows(rows: pd.DataFrame | Iterable[pd.DataFrame], form: Format) -> None:
    """`rows` is a frame, or a stream of one or more frames with the same columns."""
    frames = [rows] if isinstance(rows, pd.DataFrame) else rows
    separator = "["
    for number, frame in enumerate(map(plain, frames)):
        if form == Format.JSON:
            for record in frame.astype(object).where(frame.notna(), None).to_dict("records"):
                sys.stdout.write(f"{separator}\n{json.dumps(record, default=listed)}")
                separator = ","
        elif form == Format.CSV:
            for_spreadsheets(frame).to_csv(sys.stdout, index=False, header=number == 0)
        else:
            _print_table(frame, has_header=number == 0)
    if form == Format.JSON:
        print("[]" if separator == "[" else "\n]")


def write_out(path: Path, text: str) -> None:
    """Write the file that `--out` names."""
    try:
        write_text(path, text)
    except OSError as error:
        raise BadInputError(f"--out {path} cannot be written: {error.strerror}.") from None


def _print_table(frame: pd.DataFrame, *, has_header: bool) -> None:
    columns = []
    for name, column in frame.items():
        is_number = column.dtype.kind in "iuf"
        shown = (
            column.map(f"{{:.{2 if name in MONEY else 3}f}}".format)
            if column.dtype.kind == "f"
            else as_text(column)
        )
        cells = [str(name), *shown.astype(object).where(column.notna(), "").map(str)]
        # Control characters in a user's text could otherwise drive the terminal.
        cells = [CONTROL.sub(" ", cell) for cell in cells]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if is_number else cell.ljust(width) for cell in cells])
    for row in list(zip(*columns, strict=True))[0 if has_header else 1 :]:
        print("  ".join(row).rstrip())
