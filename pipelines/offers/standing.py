"""The schedule in force for a day: the daily run's own, or a later one of the same offers."""

from datetime import date
from typing import Any

import pandas as pd

from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace

JOB = "schedule"


def schedule_record(
    serving: ServingDatabase, daily: dict[str, Any], *, first: bool = False
) -> dict[str, Any]:
    """Return the record of the latest run that scheduled a daily run's offers, or the `first`."""
    if latest := serving.record(JOB, daily["date"]):
        made = RunFiles(serving.workspace, latest["run_id"]).load_json(JOB) or {}
        if made.get("daily") == daily["run_id"]:
            return (serving.run(made["first"]) or daily) if first else latest
    return daily


def standing_schedules(workspace: Workspace, day: date | None) -> pd.DataFrame:
    """Return the rows of `schedules` that stand for a day. With no day, there are none."""
    if day and (daily := (serving := ServingDatabase(workspace)).record("daily", day)):
        files = RunFiles(workspace, schedule_record(serving, daily)["run_id"])
        if files.has("schedules"):
            return files.load("schedules")
    types = {"offer_id": "str", "ts": "datetime64[us, UTC]", "kwh": "float64", "unit_id": "str"}
    return pd.DataFrame(columns=list(types)).astype(types)
