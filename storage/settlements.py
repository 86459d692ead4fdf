"""Settlements in the lake. A version is written once, and a later one only adds to it.

Each method and event has a folder. A version is a small manifest there, naming one part for each
shard, so a correction to one home stores one new part and shares the rest.
"""

import hashlib
import json
import uuid
from collections.abc import Mapping
from datetime import date, datetime
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import BaseModel

from storage.files import remove, write_text, written_whole
from storage.workspace import Workspace


class Version(BaseModel):
    event_id: str
    method: str
    number: int
    settled_at: datetime
    data_version: str
    last_load: int  # with the last version's, this brackets the loads that made the difference
    start: datetime
    end: datetime
    direction: str
    settings: dict[str, Any]
    parts: dict[int, str]
    totals: list[dict[str, Any]]


class Settlements:
    """One method's. Hold the `settle` lock to write."""

    def __init__(self, workspace: Workspace, method: str) -> None:
        self.root = workspace.lake / "settlements" / method

    def count(self, event_id: str) -> int:
        return len(list(self._folder(event_id).glob("[0-9]*.json")))

    def version(self, event_id: str, number: int) -> Version:
        return Version.model_validate_json(self._manifest(event_id, number).read_bytes())

    def latest(self, event_id: str) -> Version | None:
        count = self.count(event_id)
        return self.version(event_id, count) if count else None

    def read(self, event_id: str, part: str, table: str) -> pd.DataFrame:
        return pd.read_parquet(self._folder(event_id) / "parts" / part / f"{table}.parquet")

    def add_part(self, event_id: str, tables: Mapping[str, pd.DataFrame]) -> str:
        """Store a shard's rows. Nobody sees them until a version names them."""
        part = uuid.uuid4().hex[:12]
        with written_whole(self._folder(event_id) / "parts" / part) as draft:
            draft.mkdir()
            for name, rows in tables.items():
                rows.to_parquet(draft / f"{name}.parquet", index=False, compression="zstd")
        return part

    def commit(self, version: Version) -> None:
        """Publish a version, and drop any parts that an interrupted attempt left behind."""
        event_id = version.event_id
        if version.number != self.count(event_id) + 1:
            raise FileExistsError(f"Version {version.number} of {event_id} is not the next one.")
        write_text(self._manifest(event_id, version.number), version.model_dump_json())
        versions = (self.version(event_id, number + 1) for number in range(version.number))
        needed = {part for earlier in versions for part in earlier.parts.values()}
        for path in self._folder(event_id).glob("parts/*"):
            if path.name not in needed:
                remove(path)

    def recall(self, name: str) -> dict[str, Any]:
        """A note that saves work. Losing one loses nothing else."""
        path = self.root / f"{name}.json"
        return dict(json.loads(path.read_bytes())) if path.exists() else {}

    def remember(self, name: str, note: Mapping[str, Any]) -> None:
        write_text(self.root / f"{name}.json", json.dumps(note))

    def _folder(self, event_id: str) -> Path:
        # An id is the user's text, which may not be fit for a path.
        return self.root / hashlib.sha256(event_id.encode()).hexdigest()[:16]

    def _manifest(self, event_id: str, number: int) -> Path:
        return self._folder(event_id) / f"{number:06d}.json"


def settled_through(workspace: Workspace) -> date | None:
    """The local day of the latest event that has been settled."""
    paths = (workspace.lake / "settlements").glob("*/*/000001.json")
    starts = [Version.model_validate_json(path.read_bytes()).start for path in paths]
    return workspace.calendar.day_of(max(starts)) if starts else None
