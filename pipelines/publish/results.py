"""What a run published, from the serving tables or, for single homes, from the lake."""

from datetime import date
from typing import Any

import pandas as pd

from pipelines.forecast.missing import missing, missing_in
from storage.errors import BadInputError
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.serving.schema import JOB_OF, PUBLISHED
from storage.workspace import Workspace

# Each with the columns that it has even when it is empty.
IN_THE_LAKE = {
    "schedules": ["offer_id", "ts", "kwh", "unit_id", "aggregate_id"],
    "suspended": ["unit_id", "reason"],
    "no_offer": ["unit_id", "reason"],
    "thermal": ["unit_id", "problem"],
    "home_scores": ["unit_id", "flexiscore", "rank", "window"],
}
COMMANDS = {
    "daily": "run",
    "intraday": "refresh",
    "score": "weekly score",
    "substations": "weekly substations",
}


class NotPublishedError(BadInputError):
    """No run has published what was asked for."""


def job_of(table: str) -> str:
    return JOB_OF.get(table, "score" if table == "home_scores" else "daily")


def published_record(workspace: Workspace, job: str, day: date | None) -> dict[str, Any]:
    return record_from(ServingDatabase(workspace), job, day)


def record_from(serving: ServingDatabase, job: str, day: date | None) -> dict[str, Any]:
    if record := serving.record(job, day):
        return record
    if latest := serving.record(job):
        raise NotPublishedError(
            f"Nothing is published for {day}; the latest day is {latest['date']}. "
            f"`flexcast {COMMANDS[job]}` makes another."
        )
    raise NotPublishedError(
        f"Nothing has been published yet. Start with `flexcast {COMMANDS[job]}`."
    )


def published_rows(workspace: Workspace, table: str, record: dict[str, Any]) -> pd.DataFrame:
    if table in PUBLISHED:
        return ServingDatabase(workspace).read(table, record["date"])
    return lake_rows(RunFiles(workspace, record["run_id"]), table).assign(run_id=record["run_id"])


def missing_from(workspace: Workspace, table: str, record: dict[str, Any]) -> list[str]:
    """The note of the homes that a published table's totals lack, if they lack any."""
    if table in ("demand", "flexibility", "places"):
        return missing_in(ServingDatabase(workspace).read("places", record["date"]))
    return missing(record["missing_homes"]) if table == "intraday" else []


def lake_rows(run: RunFiles, table: str) -> pd.DataFrame:
    return run.load(table) if run.has(table) else pd.DataFrame(columns=IN_THE_LAKE[table])
