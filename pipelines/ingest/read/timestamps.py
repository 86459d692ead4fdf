"""Read a row's times from one cell, a date and a time of day, or a date and a period."""

from dataclasses import replace
from datetime import UTC, date, datetime
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from features.arrays import Bools, Ints
from pipelines.ingest.read.cells import CellBatch, CellColumn, as_text, to_mask
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.values.times import DAY_US, MINUTE_US, Times, parse_time, time_of_day


def read_interval(plan: ReadPlan, batch: CellBatch) -> dict[str, pa.Array]:
    """Return `ts` and any stated `step_minutes`, by which an end stamp is moved to the start."""
    ts, step = utc_times(plan, batch, "ts"), plan.form.step_minutes
    if "end" in plan.roles:
        return {"ts": ts.to_arrow(), "step_minutes": _interval_minutes(plan, batch, ts)}
    if not step:
        return {"ts": ts.to_arrow()}
    if plan.form.stamp == "end" and not plan.needs_neighbours:
        ts = replace(ts, values=ts.values - step * MINUTE_US)
    return {"ts": ts.to_arrow(), "step_minutes": pa.repeat(pa.scalar(step, pa.int32()), len(batch))}


def read_span(plan: ReadPlan, batch: CellBatch) -> dict[str, pa.Array]:
    """Return the `start` and `end` of each event or device cycle."""
    start, end = utc_times(plan, batch, "start"), utc_times(plan, batch, "end")
    if plan.form.cuts_seconds:  # it gets the minute before, as the next cycle may start in its own
        start = replace(start, values=start.values - MINUTE_US * (end.values == start.values))
    is_backwards = start.is_known & end.is_known & (end.values <= start.values)
    plan.column(batch, "end").reject(is_backwards, "is not after the start")
    return {"start": start.to_arrow(), "end": end.to_arrow()}


def local_date(plan: ReadPlan, text: str) -> date:
    """Return the day in the workspace's time zone on which a cell's time falls."""
    shown, offset = parse_time(plan.dates, text)
    zone = UTC if offset is None else ZoneInfo(plan.timezone)
    try:
        return datetime.fromtimestamp((shown - (offset or 0)) // 10**6, zone).date()
    except (OverflowError, ValueError):
        raise ValueError("is not a day of the calendar") from None


def raw_times(plan: ReadPlan, batch: CellBatch, role: str) -> tuple[Times, CellColumn]:
    """Return a role's times as the file shows them, and the cells to quote if one is at fault."""
    if role == "ts" and "period" in plan.roles:
        days, periods = read_days(plan, batch), read_periods(plan, batch)
        is_known = days.is_known & (periods > 0)
        times = Times(days.values + (periods - 1) * plan.period_us, is_known, is_known)
        return times, plan.column(batch, "period")
    column = plan.column(batch, role, is_required=role in ("ts", "start", "end"))
    if role not in plan.times_of_day:
        return plan.dates.read(column), column
    day_role = "end_date" if role == "end" and "end_date" in plan.roles else "date"
    if day_role == "date" and role == "end":  # the first such time after the start
        start, _ = raw_times(plan, batch, "start" if "start" in plan.roles else "ts")
        days = replace(start, values=start.values - start.values % DAY_US)
    else:
        start = days = read_days(plan, batch, day_role)
    clock_times = replace(column, is_required=True).parse(_since_midnight, pa.int64())
    since_midnight = clock_times.fill_null(0).to_numpy()
    if role == "ts" and plan.midnight_is_last:
        since_midnight = np.where(since_midnight == 0, DAY_US, since_midnight)
    shown, is_known = days.values + since_midnight, days.is_known & to_mask(clock_times.is_valid())
    if day_role in plan.roles:
        dates, times = as_text(batch.cells[plan.roles[day_role]]), as_text(column.cells)
        column = replace(column, cells=pc.binary_join_element_wise(dates, times, " "))
    return Times(shown + DAY_US * (shown < start.values), is_known, is_known), column


def utc_times(plan: ReadPlan, batch: CellBatch, role: str) -> Times:
    """Return a role's times in UTC."""
    times, column = raw_times(plan, batch, role)
    if role == "ts" and "utc_time" in plan.roles:
        # The UTC time of day gives a local time's offset, even in the hour that comes twice.
        utc = plan.column(batch, "utc_time", is_required=True).parse(_since_midnight, pa.int64())
        offset = (times.values - utc.fill_null(0).to_numpy() + DAY_US // 2) % DAY_US - DAY_US // 2
        is_known = times.is_known & to_mask(utc.is_valid())
        return Times(times.values - offset, np.zeros_like(is_known), is_known)
    if role != "ts" or "period" not in plan.roles or not plan.counts_periods:
        return plan.clock.to_utc(times, column, batch.position if role == "ts" else None)
    is_past = is_nonexistent(plan, batch)
    column.reject(is_past, f"is past the day's end on the {plan.clock.name}")
    # Periods count real time from midnight, so only midnight is read off the clock.
    offset, _ = plan.clock.offsets(read_days(plan, batch).values)
    return Times(times.values - offset, np.zeros_like(is_past), times.is_known & ~is_past)


def is_nonexistent(plan: ReadPlan, batch: CellBatch) -> Bools:
    """Return whether each row's period or time is one that its day does not have."""
    if "period" not in plan.roles or not plan.counts_periods:
        return np.asarray(np.less(*plan.clock.offsets(raw_times(plan, batch, "ts")[0].values)))
    days, periods = read_days(plan, batch), read_periods(plan, batch)
    return days.is_known & (periods * plan.period_us > plan.clock.day_lengths(days.values))


def _interval_minutes(plan: ReadPlan, batch: CellBatch, start: Times) -> pa.Array:
    """Return the minutes from each start to its end. An end on a clock change is the nearer one."""
    end, column = raw_times(plan, batch, "end")
    # On the night of a change, an end may keep the offset of its start.
    offsets = [*plan.clock.offsets(end.values), plan.clock.offsets(end.values - MINUTE_US)[0]]
    lengths = np.array([end.values - end.is_naive * each - start.values for each in offsets])
    shortest = np.where(lengths > 0, lengths, DAY_US).min(axis=0)
    # Some exports end an interval at its last second or its last minute.
    minutes = np.round(shortest / MINUTE_US).astype(np.int64)
    minutes += np.isin(minutes, (14, 29, 59))
    is_known = start.is_known & end.is_known
    is_usable = is_known & (minutes >= 1) & (minutes <= 60)
    column.reject(is_known & ~is_usable, "is not from 1 minute to 1 hour after the start")
    return pa.array(np.where(is_usable, minutes, 0), pa.int32(), mask=~is_usable)


def read_days(plan: ReadPlan, batch: CellBatch, role: str = "date") -> Times:
    """Return the midnight that begins each row's date."""
    column = batch.column(plan.roles[role], "date", is_required=True)
    days = plan.dates.read(column)
    is_timed = days.is_known & (days.values % DAY_US > 0) & (~days.is_naive | bool(plan.wide))
    column.reject(is_timed, "has a time of day or an offset, where a plain date is needed")
    is_known = days.is_known & ~is_timed
    return Times(days.values - days.values % DAY_US, is_known, is_known)


def read_periods(plan: ReadPlan, batch: CellBatch) -> Ints:
    """Return each row's period of the day, counted from 1, or 0 where the cell is unusable."""
    periods = plan.column(batch, "period", is_required=True).parse(_period, pa.int64())
    return np.asarray(periods.fill_null(0))


def _period(text: str) -> int:
    if not (text.isdecimal() and len(text) < 5 and int(text) > 0):
        raise ValueError("is not a period of the day, counted from 1")
    return int(text)


def _since_midnight(text: str) -> int:
    since_midnight, offset = time_of_day(text)
    if offset is not None:
        raise ValueError("has a UTC offset, or is a range of more than an hour")
    return round(since_midnight, -6)
