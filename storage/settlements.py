"""Settlements in the lake. A version is written once, and a later one only adds to it.

Each series and event has a folder. A version is a small manifest there, naming one part for each
shard, so a correction to one home stores one new part and shares the rest. Homes are paid on the
series of record, whatever its method. Every other series is a comparison, named after its method.
"""

import json
import uuid
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import Any, Self, cast

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from pydantic import BaseModel, model_validator

from features.calendar import Calendar
from market.products.product import PLAIN
from market.settlement.revenue import Acceptance
from storage.files import atomic_write, read_json, remove, write_text
from storage.seals import short_digest, verify, write_checksums
from storage.workspace import Workspace

RECORD = "_record"  # no method's name starts so
TABLES = ("units", "half_hours", "steps")
FINGERPRINTS = "inputs.json"


class SettlementVersion(BaseModel):
    """The manifest of one version of an event's settlement."""

    event_id: str
    series: str
    method: str
    number: int
    settled_at: datetime
    data_version: str
    last_load: int  # with the last version's, this brackets the loads that made the difference
    start: datetime
    end: datetime
    direction: str
    price_per_kwh: float | None
    settings: dict[str, Any]
    parts: dict[int, str]  # by shard
    is_final: bool  # it no longer waits for missing readings
    decided: int  # it follows the decisions on held payments up to this number
    upgraded: int  # how many of the event's versions were made before the workspace kept books
    totals: list[dict[str, Any]] = []
    acceptance: Acceptance | None = None  # if the event has a product
    bill: list[dict[str, Any]] = []  # then, what the operator pays for each half hour
    rivals: str = ""  # a fingerprint of the events that overlap or bar it, if any do
    splits: str | None = None  # one of how their operators divide delivery; None if it was not kept
    # The series, id and version of each stacked event whose operator is served before this one's.
    follows: list[tuple[str, str, int]] = []

    @model_validator(mode="after")
    def _with_stacked_homes(self) -> Self:
        """Fill in the counts that earlier releases did not store. `shared_homes` may be unknown."""
        counts = {"idle_homes": 0, "shared_homes": None if self.rivals and self.parts else 0}
        self.totals = [counts | row for row in self.totals]
        return self

    @property
    def product(self) -> str:
        """Return the name of the rules by which revenue was worked out."""
        return self.acceptance.product if self.acceptance else PLAIN

    @property
    def counts_every_home(self) -> bool:
        return bool(self.acceptance and self.acceptance.counts_every_home)

    @property
    def total(self) -> dict[str, Any]:
        """Return the portfolio's row of `totals`."""
        return next(row for row in self.totals if row["level"] == "portfolio")

    @property
    def reversal(self) -> str | None:
        """Return why this version reverses the event's payments, or None if it does not."""
        status = self.total["status"]
        return f"the event was {status}" if status in ("cancelled", "reversed") else None

    def last_day(self, calendar: Calendar) -> date:
        return calendar.day_of(self.end - timedelta(seconds=1))


def read_version(path: Path) -> SettlementVersion:
    """Return the version whose manifest is at `path`."""
    return SettlementVersion.model_validate_json(path.read_bytes())


class SettlementStore:
    """One series of settlements. Hold the `settle` lock to write anything but a part."""

    def __init__(self, workspace: Workspace, series: str = RECORD) -> None:
        self.root, self.series = workspace.lake / "settlements" / series, series

    def count(self, event_id: str) -> int:
        return len(list(self._folder(event_id).glob("[0-9]*.json")))

    def version(self, event_id: str, number: int) -> SettlementVersion:
        return read_version(self._manifest(event_id, number))

    def latest(self, event_id: str) -> SettlementVersion | None:
        count = self.count(event_id)
        return self.version(event_id, count) if count else None

    def history(self, last: SettlementVersion) -> list[SettlementVersion]:
        """Return an event's versions from the first up to `last`."""
        return [self.version(last.event_id, number + 1) for number in range(last.number)]

    def all_latest(self) -> list[SettlementVersion]:
        """Return the latest version of every event, in order of the events' starts."""
        paths = {path.parent: path for path in sorted(self.root.glob("*/[0-9]*.json"))}
        versions = map(read_version, paths.values())
        return sorted(versions, key=lambda version: (version.start, version.event_id))

    def read(self, event_id: str, part: str, table: str) -> pd.DataFrame:
        return pd.read_parquet(self._part_folder(event_id, part) / f"{table}.parquet")

    def read_all(
        self,
        version: SettlementVersion,
        table: str,
        columns: list[str] | None = None,
        where: ds.Expression | None = None,
    ) -> pd.DataFrame:
        """Return a table's rows from all of a version's parts. It must have at least one.

        Only some parts have a column about other events. One that is asked for is NaN in the rest.
        """
        folders = [self._part_folder(version.event_id, part) for part in version.parts.values()]
        paths = [folder / f"{table}.parquet" for folder in folders]
        schema = pq.read_schema(paths[0])
        for name in (name for name in columns or [] if name not in schema.names):
            schema = schema.append(pa.field(name, pa.float64()))
        rows = ds.dataset(paths, schema, format="parquet").to_table(columns, where)
        return cast(pd.DataFrame, rows.to_pandas())

    def add_part(self, event_id: str, tables: Mapping[str, pd.DataFrame]) -> str:
        """Store a shard's tables and return the part's name, for a version to refer to."""
        part = uuid.uuid4().hex[:12]
        with atomic_write(self._part_folder(event_id, part)) as draft:
            draft.mkdir()
            for name, rows in tables.items():
                rows.to_parquet(draft / f"{name}.parquet", index=False, compression="zstd")
            write_checksums(draft)
        return part

    def has_part(self, event_id: str, part: str) -> bool:
        """Return whether a part is whole. One that no version names may be dropped at any time."""
        try:
            folder = verify(self._part_folder(event_id, part))
        except (OSError, ValueError):
            return False
        return all((folder / f"{table}.parquet").exists() for table in TABLES)

    def commit(self, version: SettlementVersion) -> None:
        """Publish a version, and drop any parts that an interrupted attempt left behind."""
        event_id = version.event_id
        if version.number != self.count(event_id) + 1:
            raise FileExistsError(f"Version {version.number} of {event_id} is not the next one.")
        write_text(self._manifest(event_id, version.number), version.model_dump_json())
        self.drop_unused_parts(event_id)

    def drop_unused_parts(self, event_id: str) -> None:
        """Delete the event's parts that no version names."""
        versions = map(read_version, self._folder(event_id).glob("[0-9]*.json"))
        needed = {part for version in versions for part in version.parts.values()}
        for path in self._folder(event_id).glob("parts/*"):
            if path.name not in needed:
                remove(path)

    def read_fingerprints(self) -> dict[str, Any]:
        """Return, by event, a `version` and the fingerprints (`digests`) of what it was made from.

        If they are lost, each open event is only measured again.
        """
        return dict(read_json(self.root / FINGERPRINTS, {}))

    def write_fingerprints(self, by_event: Mapping[str, Any]) -> None:
        write_text(self.root / FINGERPRINTS, json.dumps(by_event))

    def _folder(self, event_id: str) -> Path:
        # An id is the user's text, which may not be fit for a path.
        return self.root / short_digest(event_id)

    def _part_folder(self, event_id: str, part: str) -> Path:
        return self._folder(event_id) / "parts" / part

    def _manifest(self, event_id: str, number: int) -> Path:
        return self._folder(event_id) / f"{number:06d}.json"


def settled_through(workspace: Workspace) -> date | None:
    """Return the local day of the latest event that has been settled, in any series."""
    stores = (SettlementStore(workspace, p.name) for p in workspace.lake.glob("settlements/*"))
    starts = (v.start for store in stores for v in store.all_latest() if not v.reversal)
    return max(map(workspace.calendar.day_of, starts), default=None)
