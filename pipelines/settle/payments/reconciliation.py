"""Check that the books and the settlements are whole, and agree with each other."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd

from market.settlement.ledger import run_lines
from pipelines.settle.results import SettlementReader
from storage.books import Books, empty
from storage.errors import FlexcastError
from storage.seals import verify
from storage.settlements import SettlementStore, SettlementVersion
from storage.workspace import Workspace


def check_settlements(workspace: Workspace) -> int:
    """Returns how many versions there are, if every file of each is as it was written."""
    folders = {path.parent for path in workspace.lake.glob("settlements/*/*/[0-9]*.json")}
    folders |= {path.parent for path in workspace.lake.glob("settlements/*/*/parts")}
    count = 0
    for folder in sorted(folders):
        paths, parts = sorted(folder.glob("[0-9]*.json")), set[str]()
        for number, path in enumerate(paths, start=1):
            with _damage_named(path):
                version = SettlementVersion.model_validate_json(path.read_bytes())
                if version.number != number:
                    raise ValueError(f"version {number} is missing")
            parts.update(version.parts.values())
        for part in (folder / "parts" / name for name in parts):
            with _damage_named(part):
                verify(part)
        if paths and version.parts:
            with _damage_named(path):
                _check_total(workspace, version)
        count += len(paths)
    return count


def check_books(workspace: Workspace) -> Books:
    """Returns the books, if each run follows from its entries and from the run before."""
    books, record, last = Books(workspace), SettlementStore(workspace), empty("lines")
    figures = ["customer_id", "brought_forward", "events", "adjustments", "pence", "carried"]
    for run in books.runs:
        lines, entries = (books.rows(table, [run.number]) for table in ("lines", "entries"))
        expected = run_lines(entries, last)
        if run.pence != lines["pence"].sum() or not _is_same(lines[figures], expected[figures]):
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
    units = SettlementReader(workspace).units(SettlementStore(workspace, version.series), version)
    gap = (version.total["payment"] or 0) - units["payment"].sum()
    # Before there were books, erasing a home took its row and left the total.
    if gap < -0.005 or (gap > 0.005 and not version.upgraded):
        raise ValueError("its total is not the sum of its payments")


@contextmanager
def _damage_named(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, ValueError) as error:
        cause = str(error).splitlines()[0]
        raise FlexcastError(f"{path} is damaged ({cause}). Restore a back-up.") from None


def _is_same(rows: pd.DataFrame, others: pd.DataFrame) -> bool:
    rows, others = (each.sort_values("customer_id").to_numpy() for each in (rows, others))
    return rows.shape == others.shape and bool((rows == others).all())
