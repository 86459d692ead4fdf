"""Settlements' totals as they are served: the latest versions, beside what was forecast."""

from datetime import date

import pandas as pd

from features.calendar import days_between
from pipelines.settle.results import total_rows
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.settlements import SettlementStore, SettlementVersion


def settlement_totals(serving: ServingDatabase, before: date | None = None) -> pd.DataFrame:
    """Return a row for each event and GSP Group, and one for `all`, with `forecast_kwh`.

    That is the median flexibility that was published. `before` keeps only events that end earlier.
    """
    calendar, published = serving.workspace.calendar, serving.published()
    versions = [
        version
        for version in SettlementStore(serving.workspace).all_latest()
        if version.last_day(calendar) < (before or date.max)
    ]
    forecast_kwh = {}
    for version in versions:
        days = days_between(calendar.day_of(version.start), version.last_day(calendar))
        runs = [RunFiles(serving.workspace, published[day]) for day in days if day in published]
        medians = [_medians(run, version) for run in runs if run.has("flexibility")]
        if len(medians) == len(days) and all(map(len, medians)):
            kwh = pd.concat(medians).groupby("gsp_group")["flexibility_kwh"].sum()
            for group, value in (*kwh.items(), ("all", kwh.sum())):
                forecast_kwh[version.event_id, group] = value
    rows = total_rows(versions)
    keys = zip(rows["event_id"], rows["gsp_group"], strict=True)
    return rows.assign(forecast_kwh=pd.Series(map(forecast_kwh.get, keys), dtype=float))


def _medians(run: RunFiles, version: SettlementVersion) -> pd.DataFrame:
    wanted = [("scenario", "==", version.event_id), ("quantile", "==", 0.5)]
    rows = pd.read_parquet(run.folder / "flexibility.parquet", filters=wanted)
    return rows[rows["ts"].between(version.start, version.end, "left")]
