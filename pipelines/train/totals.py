"""Add homes up into GSP Groups: first within a shard, then over shards."""

from collections.abc import Iterable
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.calendar import DAY
from features.gaps import fill_short_gaps
from features.groups import GROUP_EVENT_COLUMNS, GroupDays
from features.membership import is_counted, is_enrolled
from features.panel import Panel
from pipelines.known import Known
from storage.files import written_whole


def first_history_day(known: Known) -> date:
    first = known.day - known.settings.history_days * DAY
    return min(max(first, known.marts.range_starts[0]), known.last_reading_day)


def groups_of(known: Known) -> list[str]:
    return sorted(set(known.units["gsp_group"][is_counted(known.units)]))


def save_shard_totals(
    path: Path, known: Known, panel: Panel, baseline_kwh: Floats, is_suspended: Bools
) -> None:
    """`baseline_kwh` is out of sample, over the panel's days.

    A past day covers the homes whose readings are whole, and a day still to come those that
    will be forecast, so that a missing meter never looks like a response.
    """
    units, groups = known.units.loc[panel.unit_ids], groups_of(known)
    actual_kwh = fill_short_gaps(panel).kwh
    is_past = np.array(panel.days) <= known.last_reading_day
    is_whole = np.isfinite(actual_kwh).sum(axis=2) == panel.periods
    is_used = (
        is_counted(units)[:, None]
        & is_enrolled(units, panel.days)
        & (np.isfinite(baseline_kwh).sum(axis=2) == panel.periods)
        & np.where(is_past, is_whole, ~is_suspended[:, None])
    )
    in_group = (units["gsp_group"].to_numpy(object) == np.array(groups, object)[:, None]).astype(
        float
    )
    homes = is_used * units["homes"].clip(lower=1).to_numpy()[:, None]

    def total(kwh: Floats) -> Floats:
        used_kwh = np.where(is_used[:, :, None], np.nan_to_num(kwh), 0)
        return np.tensordot(in_group.astype(np.float32), used_kwh, axes=1).astype(float)

    events = known.events(panel.first_day)
    homes_then = homes[:, _day_of_events(events, panel.first_day, known.day)]
    with written_whole(path) as draft:
        np.savez(
            draft,
            baseline_kwh=total(baseline_kwh),
            actual_kwh=total(actual_kwh),
            homes=in_group @ homes,
            event_homes=in_group @ (homes_then * known.members(units, events).T),
        )


def group_days(known: Known, paths: Iterable[Path]) -> tuple[GroupDays, pd.DataFrame]:
    """The groups' history with its dispatched events, and apart from it the `called` ones."""
    sums: dict[str, Floats] = {}
    for path in paths:
        with np.load(path) as shard:
            sums = {name: sums.get(name, 0) + values for name, values in shard.items()}
    first, groups = first_history_day(known), groups_of(known)
    days = [first + offset * DAY for offset in range(sums["homes"].shape[1])]
    periods = np.array([known.calendar.periods(day) for day in days])
    slots = np.arange(sums["baseline_kwh"].shape[2])
    is_known = (sums["homes"] > 0)[:, :, None] & (slots < periods[:, None])
    is_past = (np.array(days) <= known.last_reading_day)[:, None]

    events = known.events(first)
    group, event = np.nonzero(sums["event_homes"])
    homes_then = sums["homes"][:, _day_of_events(events, first, known.day)]
    by_group = events.iloc[event].assign(
        gsp_group=pd.array(np.array(groups, object)[group], "str"),
        share=sums["event_homes"][group, event] / homes_then[group, event],
    )
    is_dispatched = by_group["status"] == "dispatched"
    weather = known.weather(first)
    history = GroupDays(
        groups=groups,
        first_day=first,
        calendar=known.calendar,
        baseline_kwh=np.where(is_known, sums["baseline_kwh"], np.nan),
        actual_kwh=np.where(is_known & is_past, sums["actual_kwh"], np.nan),
        temp_c=weather.temp_c[weather.rows_for(pd.DataFrame({"gsp_group": groups}))],
        homes=sums["homes"],
        events=by_group.loc[is_dispatched, GROUP_EVENT_COLUMNS].reset_index(drop=True),
    )
    return history, by_group.loc[~is_dispatched, GROUP_EVENT_COLUMNS].reset_index(drop=True)


def _day_of_events(events: pd.DataFrame, first: date, last: date) -> list[int]:
    """The day on which each event's homes are counted."""
    return [(min(day, last) - first).days for day in events["last_date"]]
