"""The latest day that the data can forecast."""

from datetime import date
from functools import partial

import pandas as pd

from features.calendar import DAY
from features.threads import in_threads
from pipelines.known.readings import day_summaries
from storage.errors import BadInputError
from storage.marts import Marts
from storage.workspace import Workspace

# One meter that reports early does not make a day; a tenth of them do.
SHARE_OF_METERS = 0.1
COMPARED_DAYS = 28


def last_whole_day(workspace: Workspace, marts: Marts) -> date:
    for start in reversed(marts.range_starts):
        end = start + (marts.version.range_days - 1) * DAY
        count = partial(_whole_days, marts, start - COMPARED_DAYS * DAY, end)
        whole = pd.concat(in_threads(count, marts.shards)).groupby(level=0).sum()
        if len(whole):
            usual = whole.rolling(f"{COMPARED_DAYS}D").max()
            last: date = whole.index[whole >= SHARE_OF_METERS * usual][-1].date()
            return last
    starts = marts.table("device_runs")["start_ts"]
    if starts.empty:
        raise BadInputError(
            "There is nothing to forecast from: no whole day of readings, and no runs. "
            "`flexcast show quarantine` lists any rows that were set aside."
        )
    return workspace.calendar.day_of(starts.max()) - DAY


def _whole_days(marts: Marts, first: date, last: date, shard: int) -> pd.Series:
    days = day_summaries(marts, first, last, shard)
    return days[days["known_periods"] == days["periods"]].groupby("local_date").size()


def latest_delivery_day(workspace: Workspace, marts: Marts) -> date:
    return last_whole_day(workspace, marts) + workspace.settings.reading_lag_days * DAY
