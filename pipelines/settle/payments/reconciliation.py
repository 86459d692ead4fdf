"""Check that the books and the settlements are whole, and agree with each other."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from market.settlement.ledger import payment_lines
from pipelines.settle.results import SettlementReader
from storage.books import Books, empty_table
from storage.errors import FlexcastError
from storage.seals import verify
from storage.settlements import SettlementStore, SettlementVersion, read_version
from storage.workspace import Workspace


def check_settlements(workspace: Workspace) -> int:
    """Return how many versions there are. Raise if a file of one is damaged or missing."""
    folders = {path.parent for path in workspace.lake.glob("settlements/*/*/[0-9]*.json")}
    folders |= {path.parent for path in workspace.lake.glob("settlements/*/*/parts")}
    count = 0
    for folder in sorted(folders):
        paths, parts = sorted(folder.glob("[0-9]*.json")), set[str]()
        for number, path in enumerate(paths, start=1):
            with _naming_damage(path):
                version = read_version(path)
                if version.number != number:
                    raise ValueError(f"version {number} is missing")
            parts.update(version.parts.values())
        for part in (folder / "parts" / name for name in parts):
            with _naming_damage(part):
                verify(part)
        if paths and version.parts:
            with _naming_damage(path):
                _check_total(workspace, version)
        count += len(paths)
    return count


def check_books(workspace: Workspace) -> Books:
    """Return the books. Raise unless each run follows from its entries and the run before."""
    books, record, last = Books(workspace), SettlementStore(workspace), empty_table("lines")
    figures = ["customer_id", "brought_forward", "events", "adjustments", "pence", "carried"]
    for run in books.runs:
        lines = books.rows("lines", [run.number])
        expected = payment_lines(books.rows("entries", [run.number]), last)
        stored, derived = (rows[figures].sort_values("customer_id") for rows in (lines, expected))
        if run.pence != lines["pence"].sum() or not np.array_equal(stored, derived):
            raise FlexcastError(f"Payment run {run.number} does not add up. Restore a back-up.")
        last = lines
    for event_id, number in books.versions.items():
        if record.count(event_id) < number:
            raise FlexcastError(
                f"Version {number} of event {event_id} was paid on, and is gone. Restore a back-up."
            )
    decided = max((version.decided for version in record.all_latest()), default=0)
    if decided > len(books.folders("decisions")):
        raise FlexcastError(f"Decision {decided} on held payments is gone. Restore a back-up.")
    return books


def _check_total(workspace: Workspace, version: SettlementVersion) -> None:
    units = SettlementReader(workspace).units(version)
    gap = (version.total["payment"] or 0) - units["payment"].sum()
    # Before there were books, erasing a home took its row and left the total.
    if gap < -0.005 or (gap > 0.005 and not version.upgraded):
        raise ValueError("its total is not the sum of its payments")


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise FlexcastError(f"{path} is damaged ({cause}). Restore a back-up.") from None
