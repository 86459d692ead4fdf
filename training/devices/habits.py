"""The times of day at which each device most often starts."""

from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import CLOCK_SLOTS, DAY, Calendar
from training.devices.history import HISTORY_DAYS

NEAR_SLOTS = 2  # a start within an hour of a time is "about then"
LEAST_DAYS = 3  # on which it started about then, to call that a habit
MOST_STARTS = 3
# The day before is left out: runs that were still going at the origin are missing from it.
LAST_WHOLE_DAY = -2


def frequent_starts(
    history: pd.DataFrame, devices: int, day: date, calendar: Calendar
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each device's likeliest starts on `day`, and the past runs that resemble each.

    Starts have `device`, `slot` and `probability`: the share of comparable days with a start about
    then. Examples are rows of `history`, with slots counted from their own day's midnight and
    `start_number` naming a row of the starts.
    """
    is_comparable = _comparable_days(history, devices, day, calendar)
    days = is_comparable.sum(axis=1)
    device, ready = history["device"].to_numpy(), history["ready_slot"].to_numpy()
    hits, closeness = _tally(device, ready, is_comparable)

    runs = np.bincount(device[_counts(device, ready, is_comparable)], minlength=devices)
    wanted = np.maximum(1, np.floor(runs / np.maximum(days, 1) + 0.5))
    # Closeness is under 1, so it only chooses among times with equal hits: the most central.
    score = np.where(hits >= LEAST_DAYS, hits + closeness / (closeness.max(initial=0) + 1), 0)

    starts, examples = [], []
    for turn in range(MOST_STARTS):
        slot = score.argmax(axis=1)
        is_found = (score.max(axis=1) > 0) & (turn < wanted)
        found = np.flatnonzero(is_found)
        starts.append(
            pd.DataFrame(
                {
                    "device": found,
                    "slot": slot[found],
                    "probability": hits[found, slot[found]] / days[found],
                },
                index=found * MOST_STARTS + turn,
            )
        )
        offset = _around_the_clock(ready - slot[device])
        is_example = is_found[device] & (np.abs(offset) <= NEAR_SLOTS)
        is_example &= _counts(device, ready - offset, is_comparable)
        like = history.assign(start_number=device * MOST_STARTS + turn)[is_example]
        slots = ["ready_slot", "end_slot", "next_slot"]
        like[slots] = like[slots].sub((ready - offset - slot[device])[is_example], axis=0)
        examples.append(like)
        # No past run may speak for two starts.
        apart = np.abs(_around_the_clock(np.arange(CLOCK_SLOTS) - slot[:, None]))
        score[apart <= 2 * NEAR_SLOTS] = 0
    return pd.concat(starts).sort_values(["device", "slot"]), pd.concat(examples)


def _comparable_days(history: pd.DataFrame, devices: int, day: date, calendar: Calendar) -> Bools:
    """Device x day of the history: those of `day`'s type, working or not, after its first run.

    The first run's own day is left out, because it has a run by construction.
    """
    offsets = np.arange(-HISTORY_DAYS, LAST_WHOLE_DAY + 1)
    is_working = np.array([calendar.is_working(day + int(offset) * DAY) for offset in offsets])
    first_day = history.groupby("device")["ready_slot"].min() // CLOCK_SLOTS
    first_day = first_day.reindex(range(devices), fill_value=0).to_numpy()
    return np.asarray((is_working == calendar.is_working(day)) & (offsets > first_day[:, None]))


def _counts(device: Ints, slot: Ints, is_comparable: Bools) -> Bools:
    """Whether each slot lies on one of its device's comparable days."""
    column = slot // CLOCK_SLOTS + HISTORY_DAYS
    inside = np.clip(column, 0, is_comparable.shape[1] - 1)
    return np.asarray((column == inside) & is_comparable[device, inside])


def _tally(device: Ints, ready: Ints, is_comparable: Bools) -> tuple[Floats, Floats]:
    """Device x clock slot: the days with a start about then, and how close those starts were."""
    size = len(is_comparable) * CLOCK_SLOTS
    hits, closeness = np.zeros((2, size))
    is_first = np.diff(device, prepend=-1) != 0
    since_previous = np.diff(ready, prepend=0)
    for offset in range(-NEAR_SLOTS, NEAR_SLOTS + 1):
        # Two starts near one time make one day's hit, which the earlier has already scored.
        is_new = is_first | (np.abs(since_previous + offset) > NEAR_SLOTS)
        is_hit = is_new & _counts(device, ready + offset, is_comparable)
        cells = (device * CLOCK_SLOTS + (ready + offset) % CLOCK_SLOTS)[is_hit]
        count = np.bincount(cells, minlength=size)
        hits += count
        closeness += count * (NEAR_SLOTS**2 - offset**2)
    return hits.reshape(-1, CLOCK_SLOTS), closeness.reshape(-1, CLOCK_SLOTS)


def _around_the_clock(slots: Ints) -> Ints:
    """A difference of slots the short way round, from -24 to 23."""
    return (slots + CLOCK_SLOTS // 2) % CLOCK_SLOTS - CLOCK_SLOTS // 2
