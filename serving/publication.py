"""Published runs held in memory, each with its own caches, so that no answer mixes two runs."""

from collections.abc import Callable, Hashable
from contextlib import suppress
from datetime import UTC, date, datetime, time
from functools import cached_property, partial
from threading import Condition, Lock
from typing import Any, Literal, TypeVar, cast

import pandas as pd
from cachetools import LRUCache, cached
from pydantic import BaseModel, Field

from features.calendar import DAY, HOUR
from pipelines.forecast.what_if import WhatIf
from pipelines.publish.results import require_record
from serving.links import run_links
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.serving.schema import JOB_OF
from storage.workspace import Workspace

MAX_PUBLICATIONS, MAX_RESULTS, MAX_WHAT_IF_RESULTS = 8, 200, 16
TIME_TO_PUBLISH = 3 * HOUR
WEEKLY_JOBS = ("score", "substations")
StaleReason = Literal["past", "overdue", "failed", "withheld"]
T = TypeVar("T")


class SharedCache:
    """The most recently used results. Threads that want the same one wait for one computation."""

    def __init__(self, size: int) -> None:
        caching = cached(LRUCache(size), key=lambda key, _: key, condition=Condition())
        self._get = caching(lambda _, compute: compute())

    def get(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return the result that is kept under `key`, computing it if there is none."""
        return cast(T, self._get(key, compute))


class RunInfo(BaseModel):
    """The run that an answer comes from."""

    run_id: str
    date: date
    published_at: str
    demand_model: str | None
    flexibility_model: str | None
    is_simulated: bool
    is_stale: bool
    stale_reason: StaleReason | None
    flags: list[str] = Field(description="How the run is degraded, if it is.")
    missing_homes: int | None = Field(description="The homes that the portfolio's forecast lacks.")
    links: dict[str, str] = Field(description="Its pages in Airflow, MLflow and Data Docs.")


class Publication:
    """A run's record and tables. They never change, so what is computed from them is cached."""

    def __init__(
        self, workspace: Workspace, record: dict[str, Any], tables: dict[str, pd.DataFrame]
    ) -> None:
        self.workspace, self.record, self.tables = workspace, record, tables
        self.files = RunFiles(workspace, record["run_id"])
        self.cache = SharedCache(MAX_RESULTS)
        # Callers can make up any number of costly events. Those have a cache of their own, and
        # are computed one at a time, so that they neither evict nor hold up other answers.
        self.what_if_cache, self.what_if_lock = SharedCache(MAX_WHAT_IF_RESULTS), Lock()

    @cached_property
    def what_if(self) -> WhatIf:
        return WhatIf.load(self.files)

    @cached_property
    def links(self) -> dict[str, str]:
        return run_links(self.files, self.record["date"])

    def run_info(self, stale_reason: StaleReason | None) -> RunInfo:
        """Return the description of the run that goes with each answer."""
        derived = {
            "published_at": f"{self.record['finished_at']:%FT%TZ}",
            "is_simulated": bool(self.record["is_simulated"]),
            "is_stale": stale_reason is not None,
            "stale_reason": stale_reason,
            "flags": self.record["flags"] or [],
            "links": self.links,
        }
        return RunInfo.model_validate(self.record | derived)


class SupersededError(Exception):
    """Another run was published while this one's tables were being read."""


class Publications:
    """Finds the current publication for each request, and keeps the last few in memory."""

    def __init__(self, serving: ServingDatabase) -> None:
        self.serving, self.cache = serving, SharedCache(MAX_PUBLICATIONS)

    def find(self, job: str = "daily", day: date | None = None) -> tuple[Publication, RunInfo]:
        """Return a job's publication for the delivery day, by default the latest, and its run."""
        while True:
            if not (record := self.serving.record_to_serve(job, day)):
                require_record(self.serving, job, day)  # which says why, unless one has just come
                continue
            has_failed = record.pop("has_failed")
            with suppress(SupersededError):
                publication = self.cache.get(record["run_id"], partial(self._load, record))
                reason = "failed" if has_failed else self._stale_reason(record, day)
                return publication, publication.run_info(reason)

    def _load(self, record: dict[str, Any]) -> Publication:
        job, day = record["job"], record["date"]
        # Single devices' offers are read afresh, so that an erased home is not served.
        names = [name for name in JOB_OF if JOB_OF[name] == job and name != "offers"]
        tables = {name: self.serving.read(name, day).drop(columns="run_id") for name in names}
        if (self.serving.record(job, day) or {}).get("run_id") != record["run_id"]:
            raise SupersededError
        return Publication(self.serving.workspace, record, tables)

    def _stale_reason(self, record: dict[str, Any], day: date | None) -> StaleReason | None:
        workspace, now = self.serving.workspace, datetime.now(UTC)
        today = workspace.calendar.day_of(now)
        if record["date"] < (today - 7 * DAY if record["job"] in WEEKLY_JOBS else today):
            return "past"
        origin = workspace.calendar.at(today, time(workspace.settings.origin_hour))
        lacks_tomorrow = day is None and record["job"] == "daily" and record["date"] == today
        return "overdue" if lacks_tomorrow and now > origin + TIME_TO_PUBLISH else None
