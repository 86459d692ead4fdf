"""Select from a history of group totals, and save or load one."""

import json
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.calendar import DAY, Calendar
from features.groups import GroupHistory

ARRAYS = ("baseline_kwh", "actual_kwh", "temp_c", "homes")


def select_days(history: GroupHistory, first: date, last: date) -> GroupHistory:
    """Return the days from `first` to `last`, as far as there are any, with all the events."""
    start = max(history.index(first), 0)
    days = slice(start, max(history.index(last) + 1, 0))
    arrays = {name: getattr(history, name)[:, days] for name in ARRAYS}
    return replace(history, first_day=history.first_day + start * DAY, **arrays)


def select_groups(history: GroupHistory, groups: list[str]) -> GroupHistory:
    """Return these groups, in this order, with their events."""
    rows = pd.Index(history.groups).get_indexer(pd.Index(groups))
    arrays = {name: getattr(history, name)[rows] for name in ARRAYS}
    events = history.events[history.events["gsp_group"].isin(groups)].reset_index(drop=True)
    return replace(history, groups=groups, events=events, **arrays)


def known_at(history: GroupHistory, day: date, lag_days: int) -> GroupHistory:
    """Return the history without the readings that were unknown at the origin of `day`."""
    actual_kwh = history.actual_kwh.copy()
    actual_kwh[:, max(history.index(day) - lag_days + 1, 0) :] = np.nan
    return replace(history, actual_kwh=actual_kwh)


def save_history(history: GroupHistory, folder: Path) -> None:
    """Write the history's three files into a folder that exists."""
    header = {"groups": history.groups, "first_day": history.first_day, **asdict(history.calendar)}
    (folder / "days.json").write_text(json.dumps(header, default=str))
    np.savez(folder / "days.npz", **{name: getattr(history, name) for name in ARRAYS})
    history.events.to_parquet(folder / "events.parquet", index=False)


def load_history(folder: Path) -> GroupHistory:
    """Return the history that `save_history` wrote."""
    header = json.loads((folder / "days.json").read_text())
    groups, first_day = header["groups"], date.fromisoformat(header["first_day"])
    calendar = Calendar(header["timezone"], header["country"])
    events = pd.read_parquet(folder / "events.parquet")
    with np.load(folder / "days.npz") as arrays:
        return GroupHistory(groups, first_day, calendar, events=events, **arrays)
