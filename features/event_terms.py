"""Where each half hour stands in relation to the events around it."""

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import HALF_HOUR, MAX_PERIODS
from features.groups import GroupHistory

DIRECTIONS = ("turn_down", "turn_up")
SIGNS = {"turn_down": -1.0, "turn_up": 1.0}
AMOUNTS = ("price_per_kwh", "notice_hours", "share")
STEPS_BEFORE = 4
STEPS_AFTER = 12
NO_SLOT = -1


def clock_slots(history: GroupHistory) -> Ints:
    """Day x period: the half hour on the wall clock, or `NO_SLOT` past the day's last period."""
    slots = np.full((len(history.days), MAX_PERIODS), NO_SLOT)
    for index, day in enumerate(history.days):
        of_day = history.calendar.clock_slots(day)
        slots[index, : len(of_day)] = of_day
    return slots


def event_steps(history: GroupHistory, hour_starts_at: int | None = None) -> pd.DataFrame:
    """A row for each event, group and half hour, from two hours before it to six hours after.

    Beside the event's own terms, its `duration_hours` and the `start_slot` at which it begins:

    - `group`, `day`, `period` index the history's arrays, and `slot` is the wall clock's.
    - `overlap` is the part of the half hour that lies in the event, from 0 to 1.
    - `hours_in` runs from the event's start to the middle of that part.
    - `steps_before` and `steps_after` count whole half hours outside it from 1, and are else 0.

    Hourly meters cannot tell an hour's halves apart. Given the period, 0 or 1, at which their
    `hour_starts_at`, both halves take the hour's overlap.

    Half hours beyond the history's days, and groups in which nobody took part, are left out.
    """
    events = history.events
    group = pd.Index(history.groups).get_indexer(events["gsp_group"])
    origin = history.calendar.at(history.first_day).timestamp()
    starts, ends = (
        pd.DatetimeIndex(pd.to_datetime(events[edge], utc=True, cache=False))
        for edge in ("start", "end")
    )
    start, end = (
        (edges.as_unit("s").asi8 - origin) / HALF_HOUR.total_seconds() for edges in (starts, ends)
    )
    width, phase = (1, 0) if hour_starts_at is None else (2, hour_starts_at)

    def reading_of(step: Floats) -> Ints:
        """The first half hour of the reading that holds this step."""
        return np.asarray((step - phase) // width * width + phase, int)

    first, stop = reading_of(start), reading_of(np.ceil(end) - 1) + width
    is_joined = (group >= 0) & (events["share"].to_numpy(float) > 0)
    lengths = is_joined * (STEPS_BEFORE + stop - first + STEPS_AFTER)
    event = np.repeat(np.arange(len(events)), lengths)
    step = (first - STEPS_BEFORE - lengths.cumsum() + lengths)[event] + np.arange(len(event))

    slots = clock_slots(history)
    days, periods = np.nonzero(slots != NO_SLOT)
    is_within = (step >= 0) & (step < len(days))
    event, step = event[is_within], step[is_within]
    enters = np.clip(reading_of(step), start[event], end[event])
    leaves = np.clip(reading_of(step) + width, start[event], end[event])
    local = starts.tz_convert(history.calendar.timezone)
    return pd.DataFrame(
        {
            **{name: events[name].array[event] for name in ("event_id", "direction")},
            **{name: events[name].to_numpy(float, na_value=np.nan)[event] for name in AMOUNTS},
            "start": starts[event],
            "start_slot": (local.hour.to_numpy() * 2 + local.minute.to_numpy() // 30)[event],
            "duration_hours": (end - start)[event] / 2,
            "group": group[event],
            "day": days[step],
            "period": periods[step],
            "slot": slots[days[step], periods[step]],
            "overlap": (leaves - enters) / width,
            "hours_in": ((enters + leaves) / 2 - start[event]) / 2,
            "steps_before": np.maximum(first[event] - step, 0),
            "steps_after": np.maximum(step - stop[event] + 1, 0),
        }
    )


def hourly_phase(history: GroupHistory) -> int | None:
    """The period, 0 or 1, at which hourly readings start. None unless all meters are hourly."""
    kwh = history.actual_kwh
    is_pair = np.isfinite(kwh[..., 1:] + kwh[..., :-1])
    is_same = np.isclose(kwh[..., 1:], kwh[..., :-1], rtol=1e-4)
    even, odd = (is_same[..., at::2].sum() / max(is_pair[..., at::2].sum(), 1) for at in (0, 1))
    return int(odd > even) if max(even, odd) > 0.95 and min(even, odd) < 0.9 else None


def cells_of(steps: pd.DataFrame) -> tuple[Ints, Ints, Ints]:
    """The index of these steps in an array of group x day x period."""
    return steps["group"].to_numpy(), steps["day"].to_numpy(), steps["period"].to_numpy()


def mask_of(steps: pd.DataFrame, history: GroupHistory) -> Bools:
    """Group x day x period: true at these steps."""
    mask = np.zeros(history.baseline_kwh.shape, bool)
    mask[cells_of(steps)] = True
    return mask


def metered_steps(history: GroupHistory) -> pd.DataFrame:
    """The steps inside events that have both a baseline and a reading."""
    steps = event_steps(history)
    error_kwh = (history.actual_kwh - history.baseline_kwh)[cells_of(steps)]
    return steps[(steps["overlap"] > 0) & np.isfinite(error_kwh)]
