"""Read what a run published: from the serving tables or, for single homes, from the lake."""

from datetime import date
from typing import Any

import pandas as pd

from pipelines.forecast.missing import missing_homes_note, missing_homes_note_for
from pipelines.offers.standing import schedule_record
from storage.errors import BadInputError
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.serving.schema import JOB_OF, PUBLISHED
from storage.workspace import Workspace
from training.demand import subgroups

# The tables that stay in the run's folder, with the columns that each has even when it is empty.
IN_THE_LAKE = {
    "schedules": ["offer_id", "ts", "kwh", "unit_id", "aggregate_id"],
    "suspended": ["unit_id", "reason"],
    "no_offer": ["unit_id", "reason"],
    "thermal": ["unit_id", "problem"],
    "subgroups": ["by", "part", "homes", *subgroups.COLUMNS],
    "home_scores": ["unit_id", "flexiscore", "rank", "window"],
    "demand_by_class": ["gsp_group", "asset_class", "ts", "homes", "kwh"],
    "flexibility_by_class": [
        "scenario",
        "gsp_group",
        "asset_class",
        "ts",
        "homes",
        "flexibility_kwh",
    ],
}
COMMANDS = {
    "daily": "run",
    "intraday": "refresh",
    "score": "weekly score",
    "substations": "weekly substations",
}


class NotPublishedError(BadInputError):
    """No run has published what was asked for."""


def table_record(workspace: Workspace, table: str, day: date | None) -> dict[str, Any]:
    """Return the record of the run whose `table` stands for a day, or for the latest day."""
    serving = ServingDatabase(workspace)
    job = JOB_OF.get(table, "score" if table == "home_scores" else "daily")
    record = require_record(serving, job, day)
    return schedule_record(serving, record) if table in ("aggregates", "schedules") else record


def published_record(workspace: Workspace, job: str, day: date | None) -> dict[str, Any]:
    """Return `require_record` for a workspace whose database is not open yet."""
    return require_record(ServingDatabase(workspace), job, day)


def require_record(serving: ServingDatabase, job: str, day: date | None) -> dict[str, Any]:
    """Return the record of the run published for a day, or the latest. Raise if there is none."""
    if record := serving.record(job, day):
        return record
    command = f"`flexcast {COMMANDS[job]}`"
    if latest := serving.record(job):
        message = f"Nothing is published for {day}; the latest day is {latest['date']}."
        raise NotPublishedError(f"{message} {command} makes another.")
    raise NotPublishedError(f"Nothing has been published yet. Start with {command}.")


def published_rows(workspace: Workspace, table: str, record: dict[str, Any]) -> pd.DataFrame:
    """Return one table of the run that has this record, with its `run_id`."""
    if table in PUBLISHED:
        return ServingDatabase(workspace).read(table, record["date"], record["job"])
    return lake_rows(RunFiles(workspace, record["run_id"]), table).assign(run_id=record["run_id"])


def missing_homes_notes(workspace: Workspace, table: str, record: dict[str, Any]) -> list[str]:
    """Return a note of the homes that a published table's totals lack, if they lack any."""
    if table.removesuffix("_by_class") in ("demand", "flexibility", "places"):
        return missing_homes_note_for(ServingDatabase(workspace).read("places", record["date"]))
    return missing_homes_note(record["missing_homes"]) if table == "intraday" else []


def prior_notes(run: RunFiles) -> list[str]:
    """Return a note for each published scenario whose response rests on the prior."""
    return run.load_json("prior_notes") or []


def lake_rows(run: RunFiles, table: str) -> pd.DataFrame:
    """Return a table from the run's folder. It is empty if the run made none."""
    return run.load(table) if run.has(table) else pd.DataFrame(columns=IN_THE_LAKE[table])
