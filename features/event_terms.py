"""Event steps: the half hours in and around each event, and their place in it."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from features.arrays import Bools, Floats, Ints, ragged_index
from features.calendar import HALF_HOUR, MAX_PERIODS, PERIOD_HOURS, PERIODS_PER_HOUR, clock_slots_at
from features.groups import GroupHistory

DIRECTIONS = ("turn_down", "turn_up")
SIGNS = {"turn_down": -1.0, "turn_up": 1.0}
AMOUNTS = ("price_per_kwh", "notice_hours", "share")
STEPS_BEFORE = 2 * PERIODS_PER_HOUR
STEPS_AFTER = 6 * PERIODS_PER_HOUR
NO_SLOT = -1
# A table as plain arrays. For the few rows of one event, pandas would take most of the time.
Columns = dict[str, NDArray[Any]]
Steps = pd.DataFrame | Columns


def clock_slots(history: GroupHistory) -> Ints:
    """Return each period's clock slot as day x period, with `NO_SLOT` past the end of a day."""
    slots = np.full((len(history.days), MAX_PERIODS), NO_SLOT)
    for index, day in enumerate(history.days):
        day_slots = history.calendar.clock_slots(day)
        slots[index, : len(day_slots)] = day_slots
    return slots


def event_steps(history: GroupHistory, hour_starts_at: int | None = None) -> pd.DataFrame:
    """Return a row for each event, group and half hour, from 2 hours before it to 6 after.

    Beside the event's own columns, its `duration_hours` and its `start_slot`, a row has these:

    - `group`, `day`, `period` index the history's arrays, and `slot` is the wall clock's.
    - `overlap` is the part of the half hour that lies in the event, from 0 to 1.
    - `is_opt_in` is 1 or 0, or NaN if the event does not say.
    - `hours_in` runs from the event's start to the middle of that part.
    - `steps_before` and `steps_after` count whole half hours outside it from 1, and are else 0.

    A home responds only once to events that overlap in one direction, so their `share`s are scaled
    down to add up to no more than 1.

    Hourly meters cannot tell an hour's halves apart. If `hour_starts_at` gives the period, 0 or 1,
    at which their readings start, both halves take the overlap of the whole hour.

    Half hours beyond the history's days, and groups in which nobody took part, are left out.
    """
    steps = step_columns(history, event_columns(history), hour_starts_at)
    starts = pd.to_datetime(steps.pop("start_s"), unit="s", utc=True)
    return pd.DataFrame(steps | {"start": starts}).astype({"direction": "str"})


def event_columns(history: GroupHistory) -> Columns:
    """Return the history's events, with `start_s` and `end_s` in seconds since 1970."""
    events = history.events
    starts, ends = (
        pd.DatetimeIndex(pd.to_datetime(events[edge], utc=True, cache=False))
        for edge in ("start", "end")
    )
    return {
        **{name: events[name].to_numpy(object) for name in ("event_id", "gsp_group", "direction")},
        **{name: events[name].to_numpy(float, na_value=np.nan) for name in AMOUNTS},
        "is_opt_in": events.reindex(columns=["is_opt_in"]).astype(float).to_numpy()[:, 0],
        "start_s": starts.as_unit("s").asi8,
        "end_s": ends.as_unit("s").asi8,
        "start_slot": clock_slots_at(starts, history.calendar.timezone),
    }


def step_columns(history: GroupHistory, events: Columns, hour_starts_at: int | None) -> Columns:
    """Return the `event_steps` of these `event_columns`, in place of the history's own."""
    rows = {name: row for row, name in enumerate(history.groups)}
    group = np.array([rows.get(name, -1) for name in events["gsp_group"]], int)
    midnight = history.calendar.at(history.first_day).timestamp()
    start, end = (
        (events[edge] - midnight) / HALF_HOUR.total_seconds() for edge in ("start_s", "end_s")
    )
    width, phase = (1, 0) if hour_starts_at is None else (PERIODS_PER_HOUR, hour_starts_at)

    def reading_start(step: Floats | Ints) -> Ints:
        """Return the first half hour of the reading that holds this step."""
        return np.asarray((step - phase) // width * width + phase, int)

    first, stop = reading_start(start), reading_start(np.ceil(end) - 1) + width
    is_joined = (group >= 0) & (events["share"] > 0)
    counts = np.where(is_joined, STEPS_BEFORE + stop - first + STEPS_AFTER, 0)
    event, position = ragged_index(counts)
    step = first[event] - STEPS_BEFORE + position

    slots = clock_slots(history)
    days, periods = np.nonzero(slots != NO_SLOT)
    is_within = (step >= 0) & (step < len(days))
    event, step = event[is_within], step[is_within]
    enters = np.clip(reading_start(step), start[event], end[event])
    leaves = np.clip(reading_start(step) + width, start[event], end[event])
    own = {name: events[name][event] for name in events if name not in ("gsp_group", "end_s")}
    series = (2 * group + (events["direction"] == "turn_up"))[event] * len(days)
    cells, cell = np.unique(series + step, return_inverse=True)
    asked = np.bincount(cell, own["share"] * (leaves - enters) / width)
    # A half hour before or after an event follows the event's nearest.
    nearest = series + step.clip(first[event], stop[event] - 1).clip(0, len(days) - 1)
    return own | {
        "share": own["share"] / asked[np.searchsorted(cells, nearest)].clip(1),
        "duration_hours": (end - start)[event] * PERIOD_HOURS,
        "group": group[event],
        "day": days[step],
        "period": periods[step],
        "slot": slots[days[step], periods[step]],
        "overlap": (leaves - enters) / width,
        "hours_in": ((enters + leaves) / 2 - start[event]) * PERIOD_HOURS,
        "steps_before": np.maximum(first[event] - step, 0),
        "steps_after": np.maximum(step - stop[event] + 1, 0),
    }


def hourly_phase(history: GroupHistory) -> int | None:
    """Return the period, 0 or 1, at which readings start if all meters are hourly, else None."""
    kwh = history.actual_kwh
    is_pair = np.isfinite(kwh[..., 1:] + kwh[..., :-1])
    is_same = np.isclose(kwh[..., 1:], kwh[..., :-1], rtol=1e-4)
    even, odd = (is_same[..., at::2].sum() / max(is_pair[..., at::2].sum(), 1) for at in (0, 1))
    return int(odd > even) if max(even, odd) > 0.95 and min(even, odd) < 0.9 else None


def step_cells(steps: Steps) -> tuple[Ints, Ints, Ints]:
    """Return the index of these steps in an array of group x day x period."""
    return np.asarray(steps["group"]), np.asarray(steps["day"]), np.asarray(steps["period"])


def step_mask(steps: pd.DataFrame, history: GroupHistory) -> Bools:
    """Return a mask of group x day x period that is true at these steps."""
    mask = np.zeros(history.baseline_kwh.shape, bool)
    mask[step_cells(steps)] = True
    return mask


def metered_steps(history: GroupHistory) -> pd.DataFrame:
    """Return the steps inside events that have both a baseline and a reading."""
    steps = event_steps(history)
    error_kwh = (history.actual_kwh - history.baseline_kwh)[step_cells(steps)]
    return steps[(steps["overlap"] > 0) & np.isfinite(error_kwh)]
