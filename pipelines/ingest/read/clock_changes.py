"""Infer a file's time zone from its rows on the days when daylight saving starts and ends."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from features.arrays import Bools, Ints
from pipelines.ingest.read.cells import CellBatch, as_text, matches
from pipelines.ingest.read.columns.names import TIME_ROLES
from pipelines.ingest.read.plan import ReadPlan
from pipelines.ingest.read.refusal import RefusalError
from pipelines.ingest.read.timestamps import raw_times, read_days, read_periods
from pipelines.ingest.read.values.times import DAY_US, HOUR_US, Clock, parse_clock

SERIES = ["series", "change"]


def find_clock(plan: ReadPlan) -> Clock:
    """Return the stated clock, or else the one that clock changes show, or else the usual one."""
    stated = plan.form.clock
    clock = parse_clock(stated or "wall", plan.timezone)
    roles = [role for role in TIME_ROLES if role in plan.roles and not role.endswith("date")]
    roles = ["ts"] if "period" in plan.roles else roles
    shown = (raw_times(plan, plan.grid.sample, role)[0] for role in roles)
    naive = next((times.values[times.is_naive] for times in shown if times.is_naive.any()), None)
    if naive is None:
        plan.notes |= {"clock": "UTC or an offset, stated by each time"} if roles else {}
        return clock
    votes: Counter[str] = Counter()
    if "ts" in plan.table.schema.names and not clock.is_fixed:
        clock, votes = (_vote_by_periods if "period" in plan.roles else _vote_by_times)(plan, clock)
    if not stated:
        clock, is_shown = _decide(plan, clock, votes, naive)
        other, name = ("wall", "standard") if clock.is_fixed else ("utc or standard", "wall")
        why = "as its clock-change days show" if is_shown else f"assumed; if not, set clock={other}"
        plan.decide(why, clock=name)
    plan.note("clock", clock.name)
    return clock


def _decide(plan: ReadPlan, wall: Clock, votes: Counter[str], shown: Ints) -> tuple[Clock, bool]:
    """Return the clock, and whether the votes show it.

    Each unit votes at each change: `wall`, `fixed`, or `once` if no hour came twice.
    """
    standard = parse_clock("standard", plan.timezone)
    is_gmt = not standard.zone.utcoffset(None)
    if not any(votes.values()):
        if plan.winter_name and (wall.offsets(shown)[0] != standard.offsets(shown)[0]).any():
            remedy = "Set clock=standard if they keep winter time all year, or else clock=wall"
            raise RefusalError(f"its times are in summer, but say {plan.winter_name}. {remedy}.")
        # The markets of Britain and Australia settle in winter time, and so lay out their days.
        is_settled = is_gmt or plan.timezone.startswith("Australia/")
        is_standard = is_settled and plan.wide and not plan.wide.fits_25_hours
        return (standard if is_standard else wall), False
    if votes["wall"] > 10 * votes["fixed"] and 3 * votes["wall"] >= votes["once"]:
        return wall, True
    fixed = votes["fixed"] + (votes["once"] if plan.wide or votes["fixed"] else 0)
    if fixed > 10 * votes["wall"] and (is_gmt or plan.wide or plan.winter_name):
        return standard, True
    doubt = f"its times have no offset, and do not change as the clocks do in {plan.timezone}"
    raise RefusalError(f"{doubt}. Set clock=utc, clock=standard (winter time) or clock=wall.")


def _rows(plan: ReadPlan, batch: CellBatch, is_wanted: Bools, **columns: Ints) -> pd.DataFrame:
    """Return the wanted rows, with the series that each belongs to and whether it holds a value."""
    batch = batch.take(np.flatnonzero(is_wanted))
    keys = [role for role in plan.table.key if role != "ts" and role in plan.roles]
    parts = [as_text(batch.cells[plan.roles[role]]).fill_null("") for role in keys]
    cells = batch.cells[plan.roles.get(plan.table.numbers[0], plan.roles.get("export_kwh", 0))]
    frame = pd.DataFrame({name: column[is_wanted] for name, column in columns.items()})
    frame["series"] = pc.binary_join_element_wise(*parts, "\n").to_pandas() if parts else ""
    frame["has_value"] = matches(as_text(cells), "[1-9]")
    return frame


def _vote_by_periods(plan: ReadPlan, wall: Clock) -> tuple[Clock, Counter[str]]:
    frames = []
    for batch in plan.grid.batches():
        dates, periods = read_days(plan, batch), read_periods(plan, batch)
        lengths = wall.day_lengths(dates.values)
        is_wanted = dates.is_known & (lengths != DAY_US)
        columns = {"change": dates.values, "length": lengths, "period": periods}
        frames.append(_rows(plan, batch, is_wanted, **columns))
    rows = pd.concat(frames)
    # Spare periods are often filled with zeros.
    rows["reach"] = rows["period"] * rows["has_value"] * plan.period_us
    days = rows.groupby(SERIES).agg({"length": "first", "reach": "max"})
    votes = Counter(
        wall=int((days["reach"] == days["length"]).sum()),
        fixed=int((days["reach"] > days["length"]).sum()),
        once=int(((days["reach"] == DAY_US) & (days["length"] > DAY_US)).sum()),
    )
    # A short day that reaches a full day's end may be laid out by the clock, around its lost hour.
    if votes["fixed"] > votes["wall"] and (by_time := _vote_by_times(plan, wall))[1]["wall"]:
        plan.counts_periods = False
        return by_time
    return wall, votes


def _vote_by_times(plan: ReadPlan, wall: Clock) -> tuple[Clock, Counter[str]]:
    frames = []
    for batch in plan.grid.batches():
        times, _ = raw_times(plan, batch, "ts")
        is_near = times.is_naive & (wall.day_lengths(times.values - DAY_US // 2) != DAY_US)
        near = times.values[is_near]
        before, after = wall.offsets(near - 2 * HOUR_US)[0], wall.offsets(near + 2 * HOUR_US)[1]
        is_near[is_near] = before != after
        positions = batch.position + np.arange(len(batch))
        frames.append(_rows(plan, batch, is_near, shown=times.values, position=positions))
    rows = pd.concat(frames, ignore_index=True)
    if rows.empty:
        return wall, Counter()
    rows["change"] = (rows["shown"] + DAY_US // 2) // DAY_US
    shifts_us = (0, 1) if plan.form.stamp == "end" else (0,)
    trials = [_read_changes(rows, replace(wall, shift_us=shift_us)) for shift_us in shifts_us]
    _, clock, votes = min(trials, key=lambda trial: trial[0])
    return clock, votes


def _read_changes(rows: pd.DataFrame, wall: Clock) -> tuple[int, Clock, Counter[str]]:
    """Return the count of ambiguous rows, the wall clock that resolves the rest, and the votes."""

    def shift(later_by: int) -> Ints:
        before, after = wall.offsets(rows["shown"].to_numpy() - wall.shift_us + later_by)
        return after - before

    here, ahead, behind = shift(0), shift(HOUR_US), shift(-HOUR_US)
    same_time = rows.groupby([*SERIES, "shown"])["position"]
    copies, is_later = same_time.transform("size"), same_time.cumcount() > 0
    rows = rows.assign(
        is_before=ahead != 0,
        is_after=behind != 0,
        is_spring=here + ahead + behind > 0,
        is_inside=here != 0,
        is_impossible=(here > 0) & rows["has_value"],
        is_idle=(here == 0) & ~rows["has_value"],
        is_pair=(here < 0) & (copies == 2),
        is_doubled=(here == 0) & (copies > 1),
    )
    groups = rows.groupby(SERIES)
    has = groups[[name for name in rows.columns if name.startswith("is_")]].any()
    is_spanned = has["is_before"] & has["is_after"]
    # The hour that never was may be filled with zeros, which stand out if its neighbours have none.
    is_empty = ~has["is_inside"] | ~(has["is_impossible"] | has["is_idle"])
    is_skipped = is_spanned & has["is_spring"] & is_empty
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
    is_wild = (steps.abs() > HOUR_US) & ((steps > 0) != (ups >= downs))
    is_ordered = (np.minimum(ups, downs) <= 1) & ~is_wild.groupby(by_series).transform("any")
    is_placed = rows["is_pair"] & is_ordered & ~groups["is_doubled"].transform("any")
    is_second = is_later == (ups >= downs)
    first, second = (rows["position"][is_placed & which] for which in (~is_second, is_second))
    unplaced = int((rows["is_inside"] & ~is_placed).sum())
    return unplaced, replace(wall, first=first.to_numpy(), second=second.to_numpy()), votes
