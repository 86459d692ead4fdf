"""A published run held in memory, so that no answer mixes two."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time
from functools import cached_property
from threading import Lock
from typing import Any, TypeVar

import pandas as pd
import sqlalchemy as sa

from features.calendar import DAY
from pipelines.forecast.what_if import WhatIf
from pipelines.publish.results import record_from
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.serving.schema import JOB_OF, runs
from storage.workspace import Workspace

MAX_HELD, MAX_REMEMBERED, MAX_LATELY = 8, 200, 8
HOURS_TO_PUBLISH = 3
T = TypeVar("T")


@dataclass(frozen=True)
class Publication:
    workspace: Workspace
    record: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    _remembered: dict[Hashable, Any] = field(default_factory=dict)
    _lately: dict[Hashable, Any] = field(default_factory=dict)
    _working: Lock = field(default_factory=Lock)

    @property
    def files(self) -> RunFiles:
        return RunFiles(self.workspace, self.record["run_id"])

    @cached_property
    def starts(self) -> pd.DatetimeIndex:
        return self.workspace.calendar.period_starts(self.record["date"])

    @cached_property
    def what_if(self) -> WhatIf:
        return WhatIf.load(self.files)

    def remembered(self, name: Hashable, make: Callable[[], T]) -> T:
        """A run never changes, so what is worked out from it can be kept."""
        found: T | None = self._remembered.get(name)
        if found is None:
            if len(self._remembered) >= MAX_REMEMBERED:
                self._remembered.clear()
            self._remembered[name] = found = make()
        return found

    def lately(self, name: Hashable, make: Callable[[], T]) -> T:
        """For costly questions that callers make up, and often poll. The last few are kept.

        They are worked out one at a time, so that a crowd of them does not hold up other routes.
        """
        found: T | None = self._lately.get(name)
        if found is None:
            with self._working:
                self._lately[name] = found = self._lately.get(name) or make()
                if len(self._lately) > MAX_LATELY:
                    del self._lately[next(iter(self._lately))]
        return found


@dataclass(frozen=True)
class ServedPublication:
    """A publication as one request finds it."""

    publication: Publication
    stale_reason: str | None

    def described(self) -> dict[str, Any]:
        record = self.publication.record
        return {
            "run_id": record["run_id"],
            "date": str(record["date"]),
            "published_at": f"{record['finished_at']:%FT%TZ}",
            "demand_model": record["demand_model"],
            "flexibility_model": record["flexibility_model"],
            "is_simulated": bool(record["is_simulated"]),
            "is_stale": self.stale_reason is not None,
            "stale_reason": self.stale_reason,
            "flags": record["flags"] or [],
            "missing_homes": record["missing_homes"],
        }


class Publications:
    def __init__(self, serving: ServingDatabase) -> None:
        self.serving, self.lock = serving, Lock()
        self.held: dict[str, Publication] = {}

    def find(self, job: str, day: date | None) -> ServedPublication:
        while True:
            record = record_from(self.serving, job, day)
            if found := self.held.get(record["run_id"]) or self._load(record):
                return ServedPublication(found, self._stale_reason(record, is_latest=day is None))

    def _load(self, record: dict[str, Any]) -> Publication | None:
        """None if another run took its place meanwhile."""
        with self.lock:
            if record["run_id"] not in self.held:
                # Single devices' offers are read afresh, so that an erased home is not served.
                names = [
                    name
                    for name, job in JOB_OF.items()
                    if job == record["job"] and name != "offers"
                ]
                tables = {name: self.serving.read(name, record["date"]) for name in names}
                if (self.serving.record(record["job"], record["date"]) or {}).get(
                    "run_id"
                ) != record["run_id"]:
                    return None
                tables = {name: rows.drop(columns="run_id") for name, rows in tables.items()}
                self.held[record["run_id"]] = Publication(self.serving.workspace, record, tables)
                if len(self.held) > MAX_HELD:
                    del self.held[next(iter(self.held))]
            return self.held[record["run_id"]]

    def _stale_reason(self, record: dict[str, Any], *, is_latest: bool) -> str | None:
        workspace, now = self.serving.workspace, datetime.now(UTC)
        later = sa.select(runs.c.run_id).where(
            runs.c.job == record["job"],
            runs.c.status.in_(["failed", "refused"]),
            runs.c.started_at > record["started_at"],
            sa.true() if is_latest else runs.c.date == record["date"],
        )
        with self.serving.engine.connect() as connection:
            if connection.scalar(later.limit(1)):
                return "failed"
        today = workspace.calendar.day_of(now)
        if record["date"] < today - (
            7 * DAY if record["job"] in ("score", "substations") else 0 * DAY
        ):
            return "past"
        due = workspace.calendar.at(today, time(workspace.settings.origin_hour))
        is_late = (now - due).total_seconds() > 3600 * HOURS_TO_PUBLISH
        is_todays = record["job"] == "daily" and record["date"] == today
        return "overdue" if is_latest and is_todays and is_late else None
