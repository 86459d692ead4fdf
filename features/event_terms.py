"""Where each half hour stands in relation to the events around it."""

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from features.calendar import HALF_HOUR, MAX_PERIODS
from features.groups import GroupDays

DIRECTIONS = ("turn_down", "turn_up")
STEPS_BEFORE = 4
STEPS_AFTER = 12
NO_SLOT = -1


def clock_slots(history: GroupDays) -> Ints:
    """Day x period: the half hour on the wall clock, or `NO_SLOT` past the day's last period."""
    slots = np.full((len(history.days), MAX_PERIODS), NO_SLOT)
    for index, day in enumerate(history.days):
        of_day = history.calendar.clock_slots(day)
        slots[index, : len(of_day)] = of_day
    return slots


def event_steps(history: GroupDays) -> pd.DataFrame:
    """A row for each event, group and half hour, from two hours before it to six hours after.

    Beside the event's own columns and its `duration_hours`:

    - `group`, `day`, `period` index the history's arrays, and `slot` is the wall clock's.
    - `overlap` is the part of the half hour that lies in the event, from 0 to 1.
    - `hours_in` runs from the event's start to the middle of that part.
    - `steps_before` and `steps_after` count whole half hours outside it from 1, and are else 0.

    Half hours beyond the history's days, and groups in which nobody took part, are left out.
    """
    events = history.events
    events = events[events["gsp_group"].isin(history.groups) & (events["share"] > 0)]
    origin = history.calendar.at(history.first_day)
    start, end = (
        ((pd.to_datetime(events[edge], utc=True) - origin) / HALF_HOUR).to_numpy(float)
        for edge in ("start", "end")
    )
    first, stop = np.floor(start).astype(int), np.ceil(end).astype(int)
    lengths = STEPS_BEFORE + stop - first + STEPS_AFTER
    event = np.repeat(np.arange(len(events)), lengths)
    step = (first - STEPS_BEFORE - lengths.cumsum() + lengths)[event] + np.arange(len(event))

    slots = clock_slots(history)
    days, periods = np.nonzero(slots != NO_SLOT)
    is_within = (step >= 0) & (step < len(days))
    event, step = event[is_within], step[is_within]
    enters = np.clip(step, start[event], end[event])
    leaves = np.clip(step + 1, start[event], end[event])
    return (
        events.astype({"price_per_kwh": float, "notice_hours": float, "share": float})
        .iloc[event]
        .reset_index(drop=True)
        .assign(
            group=pd.Index(history.groups).get_indexer(events["gsp_group"])[event],
            day=days[step],
            period=periods[step],
            slot=slots[days[step], periods[step]],
            duration_hours=(end - start)[event] / 2,
            overlap=leaves - enters,
            hours_in=((enters + leaves) / 2 - start[event]) / 2,
            steps_before=np.maximum(first[event] - step, 0),
            steps_after=np.maximum(step - stop[event] + 1, 0),
        )
    )


def cells_of(steps: pd.DataFrame) -> tuple[Ints, Ints, Ints]:
    """The index of these steps in an array of group x day x period."""
    return steps["group"].to_numpy(), steps["day"].to_numpy(), steps["period"].to_numpy()


def mask_of(steps: pd.DataFrame, history: GroupDays) -> Bools:
    """Group x day x period: true at these steps."""
    mask = np.zeros(history.baseline_kwh.shape, bool)
    mask[cells_of(steps)] = True
    return mask


def metered_steps(history: GroupDays) -> pd.DataFrame:
    """The steps inside events that have both a baseline and a reading."""
    steps = event_steps(history)
    error_kwh = (history.actual_kwh - history.baseline_kwh)[cells_of(steps)]
    return steps[(steps["overlap"] > 0) & np.isfinite(error_kwh)]
