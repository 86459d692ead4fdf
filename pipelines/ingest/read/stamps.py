"""A row's times, from one cell, a date and a time of day, or a date and a period."""

import re
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.read.files.grid import CellBatch, Flags, Integers
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.values.cells import (
    MISSING,
    Parsed,
    as_text,
    by_distinct,
    fault_where,
    first_fault,
    flags,
)
from pipelines.ingest.read.values.clock import Clock, offsets
from pipelines.ingest.read.values.times import (
    DAY,
    EARLIEST,
    LATEST,
    MINUTE,
    SECOND,
    UNTIL,
    Times,
    time_of_day,
)


def shown_times(plan: ReadPlan, batch: CellBatch, role: str) -> tuple[Times, pa.Array]:
    """The times as the file shows them, and the cells to quote if one is at fault."""
    if role == "ts" and "period" in plan.roles:
        days, (periods, faults) = read_days(plan, batch, "date"), read_periods(plan, batch)
        since = (periods - 1) * (plan.form.step_minutes or 30) * MINUTE
        return _added(days, since, periods > 0, faults), batch.cells[plan.roles["period"]]
    cells = batch.cells[plan.roles[role]]
    if role not in plan.times_of_day:
        return plan.dates.read(cells, role, is_required=role in ("ts", "start", "end")), cells
    day_role = "end_date" if role == "end" and "end_date" in plan.roles else "date"
    clock = by_distinct(cells, role, _since_midnight, pa.int64(), is_required=True)
    since, is_known = clock.values.fill_null(0).to_numpy(), flags(clock.values.is_valid())
    if role == "ts" and plan.midnight_is_last:
        since = np.where(since == 0, DAY, since)
    times = _added(read_days(plan, batch, day_role), since, is_known, clock.faults)
    if role == "end" and day_role == "date":
        start, _ = shown_times(plan, batch, "start" if "start" in plan.roles else "ts")
        times = replace(times, values=times.values + DAY * (times.values < start.values))
    days = as_text(batch.cells[plan.roles[day_role]])
    return times, pc.binary_join_element_wise(days, as_text(cells), " ")


def utc_times(plan: ReadPlan, batch: CellBatch, role: str, clock: Clock, position: int) -> Times:
    if role != "ts" or "period" not in plan.roles:
        times, cells = shown_times(plan, batch, role)
        return clock.to_utc(times, role, cells, position if role == "ts" else None)
    # Periods count real time from midnight, so only midnight is read off the clock.
    times, cells = shown_times(plan, batch, role)
    midnight = read_days(plan, batch, "date").values
    is_spare = spare_periods(plan, batch, clock)
    beyond = fault_where(is_spare, "period", cells, f"is past the day's end on the {clock.name}")
    return Times(
        times.values - offsets(clock.zone, midnight)[0],
        np.zeros_like(is_spare),
        times.is_known & ~is_spare,
        first_fault([times.faults, beyond]),
    )


def spare_periods(plan: ReadPlan, batch: CellBatch, clock: Clock) -> Flags:
    """The rows whose period is one that their day does not have."""
    days, (periods, _) = read_days(plan, batch, "date"), read_periods(plan, batch)
    length = day_lengths(clock, days.values)
    return days.is_known & (periods * (plan.form.step_minutes or 30) * MINUTE > length)


def day_lengths(clock: Clock, midnights: Integers) -> Integers:
    return DAY + offsets(clock.zone, midnights)[0] - offsets(clock.zone, midnights + DAY)[0]


def interval_minutes(plan: ReadPlan, batch: CellBatch, start: Times, clock: Clock) -> Parsed:
    """From each reading's start to its end. An end on a clock change is the nearer one."""
    end, cells = shown_times(plan, batch, "end")
    lengths = [
        end.values - end.is_naive * by - start.values for by in offsets(clock.zone, end.values)
    ]
    nearer, farther = np.minimum(*lengths), np.maximum(*lengths)
    # Some exports end an interval at its last second or its last minute.
    minutes = np.round(np.where(nearer > 0, nearer, farther) / MINUTE).astype(np.int64)
    minutes += np.isin(minutes, (14, 29, 59))
    is_known = start.is_known & end.is_known
    is_usable = is_known & (minutes >= 1) & (minutes <= 60)
    cause = "is not from 1 minute to 1 hour after the start"
    faults = first_fault([end.faults, fault_where(is_known & ~is_usable, "end", cells, cause)])
    return Parsed(pa.array(np.where(is_usable, minutes, 0), pa.int32(), mask=~is_usable), faults)


def read_days(plan: ReadPlan, batch: CellBatch, role: str) -> Times:
    def midnight(text: str) -> int | None:
        if text.lower() in MISSING:
            return None
        shown, offset = plan.dates.as_written(text)
        if offset or (offset == 0 and shown % DAY):
            raise ValueError("is an instant with a UTC offset, where a plain date is needed")
        if plan.wide and shown % DAY:
            raise ValueError("has a time of day, though its row holds a whole day")
        if not EARLIEST <= shown < LATEST:
            raise ValueError("is not between 1980 and 2099")
        return shown - shown % DAY

    days = by_distinct(batch.cells[plan.roles[role]], "date", midnight, pa.int64(), True)
    is_known = flags(days.values.is_valid())
    return Times(days.values.fill_null(0).to_numpy(), is_known, is_known, days.faults)


def read_periods(plan: ReadPlan, batch: CellBatch) -> tuple[Integers, pa.Array | None]:
    """Numbered from 1; 0 where a cell is unusable."""
    periods = by_distinct(batch.cells[plan.roles["period"]], "period", _period, pa.int64(), True)
    return periods.values.fill_null(0).to_numpy(), periods.faults


def _period(text: str) -> int:
    if not (text.isdecimal() and len(text) < 5 and int(text) > 0):
        raise ValueError("is not a period of the day, counted from 1")
    return int(text)


def _since_midnight(text: str) -> int:
    since, offset = time_of_day(re.sub(f"{UNTIL}$", "", text.lower()))
    if offset is not None:
        raise ValueError("has an offset, unlike the other times of day")
    return round(since / SECOND) * SECOND


def _added(days: Times, since: Integers, is_known: Flags, faults: pa.Array | None) -> Times:
    is_known = is_known & days.is_known
    return Times(days.values + since, is_known, is_known, first_fault([days.faults, faults]))
