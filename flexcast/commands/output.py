"""Print rows as a table, CSV or JSON, with times in ISO 8601 UTC, and write `--out` files."""

import json
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Literal

from storage.errors import BadInputError
from storage.files import atomic_write

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

Format = Literal["table", "csv", "json"]
CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f]")
MONEY_COLUMNS = {
    *("payment", "revenue", "margin", "held_payment", "payment_change", "revenue_change"),
    *("amount", "brought_forward", "events", "adjustments", "carried", "earned", "paid"),
    *("payment_before", "event_revenue", "fee", "expected_revenue", "expected_margin"),
    *("event_margin_low", "event_margin_high"),
}


def print_rows(rows: "pd.DataFrame | Iterable[pd.DataFrame]", as_format: Format) -> None:
    """Print a frame, or a stream of one or more frames with the same columns."""
    import pandas as pd

    from storage.export import as_python, for_output, for_spreadsheets

    frames = [rows] if isinstance(rows, pd.DataFrame) else rows
    separator = "["
    for number, frame in enumerate(map(for_output, frames)):
        if as_format == "json":
            for record in frame.astype(object).where(frame.notna(), None).to_dict("records"):
                sys.stdout.write(f"{separator}\n{json.dumps(record, default=as_python)}")
                separator = ","
        elif as_format == "csv":
            for_spreadsheets(frame).to_csv(sys.stdout, index=False, header=number == 0)
        else:
            _print_table(frame, has_header=number == 0)
    if as_format == "json":
        print("[]" if separator == "[" else "\n]")


def log_progress(stage: str, line: str, notes: Iterable[str] = ()) -> None:
    """Log a line of progress. The logger is imported late, so that `--help` stays quick."""
    from storage import runs

    runs.log_progress(stage, line, notes)


def print_notes(title: str, notes: Iterable[str]) -> None:
    """Print a title and a list of notes to standard error."""
    print(title, *(f"- {note}" for note in notes), sep="\n", file=sys.stderr)


def printable(text: str) -> str:
    """Return text without control characters, with which a user's ids could drive the terminal."""
    return CONTROL_CHARACTER.sub(" ", text)


def simulated_note(is_simulated: bool) -> list[str]:
    """Return the note that labels results from simulated data, or else no note."""
    return ["The data is simulated."] if is_simulated else []


def write_out(path: Path, text: str) -> None:
    """Write the file that `--out` names."""
    with _draft_of(path, "--out") as draft:
        draft.write_text(text, encoding="utf-8")


def write_csv(path: Path, rows: "pd.DataFrame") -> None:
    """Write rows to the file that `--out` names, as `--format csv` would print them."""
    from storage.export import for_output, for_spreadsheets

    write_out(path, for_spreadsheets(for_output(rows)).to_csv(index=False))


def save_chart(figure: "Figure", path: Path) -> None:
    """Write the file that `--chart` names, in the format of its suffix."""
    with _draft_of(path, "--chart") as draft:
        figure.savefig(draft, dpi=110)


@contextmanager
def _draft_of(path: Path, option: str) -> Iterator[Path]:
    try:
        with atomic_write(path) as draft:
            yield draft
    except OSError as error:
        raise BadInputError(f"{option} {path} cannot be written: {error.strerror}.") from None


def _print_table(frame: "pd.DataFrame", *, has_header: bool) -> None:
    from storage.export import lists_as_json

    columns = []
    for name, column in frame.items():
        decimals = f"{{:.{2 if name in MONEY_COLUMNS else 3}f}}"
        texts = column.map(decimals.format) if column.dtype.kind == "f" else lists_as_json(column)
        values = [name, *texts.astype(object).where(column.notna(), "").map(str)]
        cells = [printable(str(value)) for value in values]
        width, align = max(map(len, cells)), str.rjust if column.dtype.kind in "iuf" else str.ljust
        columns.append([align(cell, width) for cell in cells])
    for row in list(zip(*columns, strict=True))[0 if has_header else 1 :]:
        print("  ".join(row).rstrip())
