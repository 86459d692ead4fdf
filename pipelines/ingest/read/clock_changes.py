"""What a file does when the clocks change: the evidence of which clock it keeps."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from pipelines.ingest.read.columns.names import TIME_ROLES
from pipelines.ingest.read.files.grid import CellBatch, Flags, Integers
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError
from pipelines.ingest.read.stamps import day_lengths, read_days, read_periods, shown_times
from pipelines.ingest.read.values.cells import as_text, flags
from pipelines.ingest.read.values.clock import Clock, clock_called, offsets
from pipelines.ingest.read.values.times import DAY, HOUR, MINUTE

SERIES = ["series", "change"]


def find_clock(plan: ReadPlan) -> Clock:
    """The stated clock; else the one that the days of clock changes show; else the usual one."""
    stated = plan.form.clock
    clock = clock_called(stated or "wall", plan.timezone)
    roles = [role for role in TIME_ROLES if role in plan.roles and not role.endswith("date")]
    has_naive_times = "period" in plan.roles or any(
        shown_times(plan, plan.grid.sample, role)[0].is_naive.any() for role in roles
    )
    if not has_naive_times:
        if roles:
            plan.notes["clock"] = "UTC or an offset, stated by each time"
        return clock
    votes: Counter[str] = Counter()
    if "ts" in plan.table.schema.names and not clock.is_fixed:
        clock, votes = (_survey_periods if "period" in plan.roles else _survey_times)(plan, clock)
    if stated:
        plan.notes["clock"] = clock.name
        return clock
    clock, is_shown = _decide(plan, clock, votes)
    other = "wall" if clock.is_fixed else "utc"
    reason = "as its clock-change days show" if is_shown else f"assumed; if not, set clock={other}"
    plan.notes["clock"] = f"{clock.name} ({reason})"
    return clock


def _decide(plan: ReadPlan, wall: Clock, votes: Counter[str]) -> tuple[Clock, bool]:
    """Each unit votes at each change: `wall`, `fixed`, or `once` if no hour came twice."""
    standard = clock_called("standard", plan.timezone)
    is_gmt = not standard.zone.utcoffset(None)
    if not any(votes.values()):
        return (standard if plan.wide and not plan.wide.has_spare else wall), False
    if votes["wall"] > 10 * votes["fixed"] and 3 * votes["wall"] >= votes["once"]:
        return wall, True
    fixed = votes["fixed"] + (votes["once"] if plan.wide or votes["fixed"] else 0)
    if fixed > 10 * votes["wall"] and (is_gmt or plan.wide):
        return standard, True
    raise RefusalError(
        f"its times have no UTC offset, and where the clocks change in {plan.timezone} they do "
        "not skip and repeat an hour as a wall clock does. Set clock=utc, clock=standard (winter "
        "time all year) or clock=wall."
    )


def _rows(plan: ReadPlan, batch: CellBatch, is_wanted: Flags, **columns: Integers) -> pd.DataFrame:
    """The wanted rows, with the series that each belongs to and whether it holds a value."""
    batch = batch.take(np.flatnonzero(is_wanted))
    keys = [role for role in plan.table.key if role != "ts" and role in plan.roles]
    parts = [as_text(batch.cells[plan.roles[role]]).fill_null("") for role in keys]
    values = [c.name for c in plan.table.columns if c.is_required and c.kind == "number"]
    cells = batch.cells[plan.roles.get(values[0], plan.roles.get("export_kwh", 0))]
    frame = pd.DataFrame({name: column[is_wanted] for name, column in columns.items()})
    frame["series"] = pc.binary_join_element_wise(*parts, "\n").to_pandas() if parts else ""
    frame["has_value"] = flags(pc.match_substring_regex(as_text(cells), "[1-9]"))
    return frame


def _survey_periods(plan: ReadPlan, wall: Clock) -> tuple[Clock, Counter[str]]:
    if plan.form.clock:
        return wall, Counter()
    frames = []
    for batch in plan.grid.batches():
        days, (periods, _) = read_days(plan, batch, "date"), read_periods(plan, batch)
        lengths = day_lengths(wall, days.values)
        is_wanted = days.is_known & (lengths != DAY)
        frames.append(_rows(plan, batch, is_wanted, change=days.values, length=lengths, at=periods))
    rows = pd.concat(frames)
    step = (plan.form.step_minutes or 30) * MINUTE
    # Spare periods are often filled with zeros.
    rows["reach"] = rows["at"] * rows["has_value"] * step
    days = rows.groupby(SERIES).agg(
        length=("length", "first"), reach=("reach", "max"), periods=("at", "nunique")
    )
    is_overfull = days["reach"] > days["length"]
    # A short day laid out by clock time has the periods of one clock and the reach of the other.
    is_mixed = is_overfull & (days["periods"] * step == days["length"])
    return wall, Counter(
        wall=int(((days["reach"] == days["length"]) | is_mixed).sum()),
        fixed=int(is_overfull.sum()),
        once=int(((days["reach"] == DAY) & (days["length"] > DAY)).sum()),
    )


def _survey_times(plan: ReadPlan, wall: Clock) -> tuple[Clock, Counter[str]]:
    frames, position = [], 0
    for batch in plan.grid.batches():
        times, _ = shown_times(plan, batch, "ts")
        is_near = times.is_naive & (day_lengths(wall, times.values - DAY // 2) != DAY)
        near = times.values[is_near]
        is_near[is_near] = (
            offsets(wall.zone, near - 2 * HOUR)[0] != (offsets(wall.zone, near + 2 * HOUR)[1])
        )
        positions = position + np.arange(len(batch))
        frames.append(_rows(plan, batch, is_near, shown=times.values, position=positions))
        position += len(batch)
    rows = pd.concat(frames, ignore_index=True)
    if rows.empty:
        return wall, Counter()
    rows["change"] = (rows["shown"] + DAY // 2) // DAY
    nudges = (0, 1) if plan.form.stamp == "end" else (0,)
    readings = [_read_changes(rows, replace(wall, nudge=nudge)) for nudge in nudges]
    _, clock, votes = min(readings, key=lambda reading: reading[0])
    return clock, votes


def _read_changes(rows: pd.DataFrame, wall: Clock) -> tuple[int, Clock, Counter[str]]:
    """How many rows a wall clock cannot place, that clock with the others placed, and the votes."""

    def shift(later_by: int) -> Integers:
        before, after = offsets(wall.zone, rows["shown"].to_numpy() - wall.nudge + later_by)
        return after - before

    here, ahead, behind = shift(0), shift(HOUR), shift(-HOUR)
    same_time = rows.groupby([*SERIES, "shown"])["position"]
    copies, is_later = same_time.transform("size"), same_time.cumcount() > 0
    rows = rows.assign(
        is_before=ahead != 0,
        is_after=behind != 0,
        is_spring=here + ahead + behind > 0,
        is_inside=here != 0,
        is_impossible=(here > 0) & rows["has_value"],
        is_pair=(here < 0) & (copies == 2),
        is_doubled=(here == 0) & (copies > 1),
    )
    groups = rows.groupby(SERIES)
    has = groups[[name for name in rows if name.startswith("is_")]].any()
    is_spanned = has["is_before"] & has["is_after"]
    is_skipped = is_spanned & has["is_spring"] & ~has["is_inside"]
    votes = Counter(
        wall=int((is_skipped | (has["is_pair"] & ~has["is_doubled"])).sum()),
        fixed=int(has["is_impossible"].sum()),
        once=int((is_spanned & ~has["is_spring"] & has["is_inside"] & ~has["is_pair"]).sum()),
    )
    # The order of the rows tells the two passes apart: oldest first or newest first, with at
    # most the one step back that the clock itself takes.
    steps = groups["shown"].diff()
    by_series = [rows[name] for name in SERIES]
    ups, downs = ((sign * steps > 0).groupby(by_series).transform("sum") for sign in (1, -1))
    is_wild = (steps.abs() > HOUR) & ((steps > 0) != (ups >= downs))
    is_ordered = (np.minimum(ups, downs) <= 1) & ~is_wild.groupby(by_series).transform("any")
    is_placed = rows["is_pair"] & is_ordered & ~groups["is_doubled"].transform("any")
    is_second = is_later == (ups >= downs)
    first, second = (rows["position"][is_placed & which] for which in (~is_second, is_second))
    unplaced = int((rows["is_inside"] & ~is_placed).sum())
    return unplaced, replace(wall, first=first.to_numpy(), second=second.to_numpy()), votes
