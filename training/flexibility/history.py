"""Cut a history of group totals, and keep one on disk."""

import json
from dataclasses import asdict, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from features.calendar import DAY, Calendar
from features.groups import GroupHistory

ARRAYS = ("baseline_kwh", "actual_kwh", "temp_c", "homes")


def between(history: GroupHistory, first: date, last: date) -> GroupHistory:
    """The days from `first` to `last`, as far as the history has them. All events stay."""
    start = max(history.index(first), 0)
    days = slice(start, max(history.index(last) + 1, 0))
    arrays = {name: getattr(history, name)[:, days] for name in ARRAYS}
    return replace(history, first_day=history.first_day + start * DAY, **arrays)


def only(history: GroupHistory, groups: list[str]) -> GroupHistory:
    """These groups, in this order, with their events."""
    rows = pd.Index(history.groups).get_indexer(groups)
    arrays = {name: getattr(history, name)[rows] for name in ARRAYS}
    events = history.events[history.events["gsp_group"].isin(groups)].reset_index(drop=True)
    return replace(history, groups=groups, events=events, **arrays)


def known_at(history: GroupHistory, day: date, lag_days: int) -> GroupHistory:
    """Without the readings that a forecast for `day` could not have seen."""
    actual_kwh = history.actual_kwh.copy()
    actual_kwh[:, max(history.index(day) - lag_days + 1, 0) :] = np.nan
    return replace(history, actual_kwh=actual_kwh)


def save_history(history: GroupHistory, folder: Path) -> None:
    frame = {"groups": history.groups, "first_day": history.first_day, **asdict(history.calendar)}
    (folder / "days.json").write_text(json.dumps(frame, default=str))
    np.savez(folder / "days.npz", **{name: getattr(history, name) for name in ARRAYS})
    history.events.to_parquet(folder / "events.parquet", index=False)


def load_history(folder: Path) -> GroupHistory:
    frame = json.loads((folder / "days.json").read_text())
    with np.load(folder / "days.npz") as arrays:
        return GroupHistory(
            groups=frame["groups"],
            first_day=date.fromisoformat(frame["first_day"]),
            calendar=Calendar(frame["timezone"], frame["country"]),
            events=pd.read_parquet(folder / "events.parquet"),
            **arrays,
        )
