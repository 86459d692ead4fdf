"""Settlements' totals as they are served: the latest versions, beside what was forecast."""

from datetime import date

import pandas as pd

from features.calendar import days_between
from pipelines.settle.results import total_rows
from storage.runs import RunFiles
from storage.serving.publications import ServingDatabase
from storage.settlements import SettlementStore, SettlementVersion


def settlement_totals(
    serving: ServingDatabase, before: date | None = None, event_id: str | None = None
) -> pd.DataFrame:
    """Return a row for each event and GSP Group, and one for `all`, with `forecast_kwh`.

    That is the median flexibility that was published. Events that overlap in a group have none
    there, as each one's forecast has the other's response in it too.
    `before` keeps only events that end earlier, and `event_id` only that one.
    """
    calendar, published = serving.workspace.calendar, serving.published()
    latest = SettlementStore(serving.workspace).all_latest()
    versions = [
        version
        for version in latest
        if version.last_day(calendar) < (before or date.max)
        and event_id in (None, version.event_id)
    ]
    forecast_kwh = {}
    for version in versions:
        days = days_between(calendar.day_of(version.start), version.last_day(calendar))
        runs = [RunFiles(serving.workspace, published[day]) for day in days if day in published]
        medians = [_medians(run, version) for run in runs if run.has("flexibility")]
        if len(medians) == len(days) and all(map(len, medians)):
            kwh = pd.concat(medians).groupby("gsp_group")["flexibility_kwh"].sum()
            kwh = kwh.mask(kwh.index.isin(_shared_groups(version, latest)))
            for group, value in (*kwh.items(), ("all", kwh.sum(skipna=False))):
                forecast_kwh[version.event_id, group] = value
    rows = total_rows(versions)
    keys = zip(rows["event_id"], rows["gsp_group"], strict=True)
    return rows.assign(forecast_kwh=pd.Series(map(forecast_kwh.get, keys), dtype=float))


def _shared_groups(version: SettlementVersion, latest: list[SettlementVersion]) -> set[str]:
    """Return the GSP Groups in which another settled event overlaps this one."""
    return {
        row["gsp_group"]
        for other in latest
        if other is not version and other.start < version.end and version.start < other.end
        for row in other.totals
    }


def _medians(run: RunFiles, version: SettlementVersion) -> pd.DataFrame:
    wanted = [("scenario", "==", version.event_id), ("quantile", "==", 0.5)]
    rows = pd.read_parquet(run.folder / "flexibility.parquet", filters=wanted)
    return rows[rows["ts"].between(version.start, version.end, "left")]
