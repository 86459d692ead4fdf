"""What the stored settlements do not yet follow, for those who read them without settling."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path

from pipelines.settle.notes import id_notes
from pipelines.settle.payments.due import AmountsDue
from storage.files import write_text
from storage.marts import Marts
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.settlements import SettlementStore
from storage.workspace import Workspace


@contextmanager
def record_settling(workspace: Workspace) -> Iterator[None]:
    """Record the data that the block settles on, since new data need make no new version."""
    data_version = Marts.open(workspace).version.data_version
    yield
    write_text(_record(workspace), data_version)


def unsettled_notes(due: AmountsDue, serving: ServingDatabase) -> list[str]:
    """Return a sentence for each reason why settling now might change what is due."""
    roster, known = due.accounts.roster, [version.event_id for version in due.versions]
    events, marts = roster.all_events, roster.marts.version
    has_ended = (events["end"] <= datetime.now(UTC)) & (events["last_date"] <= due.through)
    ids = events["event_id"][has_ended & (events["status"] == "dispatched")]
    notes = id_notes({"These events are not settled yet": ids[~ids.isin(known + due.overpriced)]})
    is_built = all(load.id <= marts.last_load or load.table == "paid" for load in due.raw.loads)
    if known and not (is_built and marts.data_version in _settled_on(serving)):
        notes.append("Data has been loaded since the last settlement, so figures may change.")
    return notes


def _settled_on(serving: ServingDatabase) -> Iterator[str]:
    """Yield the versions of the data on which the books and the daily job last settled."""
    if (path := _record(serving.workspace)).exists():
        yield path.read_text()
    run = serving.record()
    if run and RunFiles(serving.workspace, run["run_id"]).load_json("notes/settle") is not None:
        yield run["data_version"]


def _record(workspace: Workspace) -> Path:
    return SettlementStore(workspace).root / "data_version"
