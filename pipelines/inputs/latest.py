"""The latest day that the data can forecast."""

from datetime import UTC, date, datetime
from functools import partial

import pandas as pd

from features.calendar import DAY
from features.threads import thread_map
from pipelines.inputs.readings import day_summaries
from storage.errors import BadInputError
from storage.marts import Marts
from storage.workspace import Workspace

# One meter that reports early does not make a day; a tenth of them do.
SHARE_OF_METERS = 0.1
COMPARED_DAYS = 28
WEEK = 7


def last_whole_day(workspace: Workspace, marts: Marts) -> date:
    today = workspace.calendar.day_of(datetime.now(UTC))
    ranges: list[pd.Series] = []
    for start in reversed(marts.range_starts):
        end = min(start + (marts.version.range_days - 1) * DAY, today)
        counts = thread_map(partial(_whole_days, marts, start, end), marts.shards)
        ranges.append(pd.concat(counts).groupby(level=0).sum())
        if sum(map(len, ranges)) > COMPARED_DAYS + WEEK:
            break
    if any(map(len, ranges)):
        whole = pd.concat(ranges).sort_index()
        usual = whole.rolling(f"{COMPARED_DAYS}D").max()
        return _last_of_sound(whole[whole >= SHARE_OF_METERS * usual])
    runs = marts.table("device_runs")
    starts = runs["start_ts"].dt.tz_convert(workspace.settings.timezone).dt.tz_localize(None)
    running = runs["unit_id"].groupby(starts.dt.normalize()).nunique().loc[: pd.Timestamp(today)]
    if running.empty:
        raise BadInputError(
            "There is nothing to forecast from: no whole day of readings, and no runs. "
            "`flexcast show quarantine` lists any rows that were set aside."
        )
    return _last_of_sound(running) - DAY


def _last_of_sound(meters: pd.Series) -> date:
    """The last day in a count of meters by day, leaving out days that look wrongly dated.

    Those follow a silence of over a week, and are a few days from at most half of the meters, or
    one day after a silence of over four weeks.
    """
    silence = meters.index.to_series().diff().dt.days
    for first in reversed(meters.index[silence > WEEK]):
        before, after = meters[meters.index < first], meters[meters.index >= first]
        usual = before.iloc[-COMPARED_DAYS:].max()
        is_few = len(after) < WEEK and 2 * after.max() <= usual
        is_lone = len(after) == 1 < len(before) and silence[first] > COMPARED_DAYS
        if not (is_few or (is_lone and after.max() <= usual)):
            break
        meters = before
    last: date = meters.index[-1].date()
    return last


def _whole_days(marts: Marts, first: date, last: date, shard: int) -> pd.Series:
    days = day_summaries(marts, first, last, shard)
    return days[days["known_periods"] == days["periods"]].groupby("local_date").size()


def latest_delivery_day(workspace: Workspace, marts: Marts) -> date:
    return last_whole_day(workspace, marts) + workspace.settings.reading_lag_days * DAY
