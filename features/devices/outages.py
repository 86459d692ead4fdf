"""Telling an outage from an idle day."""

import numpy as np

from features.arrays import Bools, Floats, Ints

# A home's silence is an outage once its chance, as a run of idle days, is below this.
UNLIKELY = 0.01
RATE_DAYS = 56


def is_watched(is_used: Bools, is_read: Bools, home: Ints) -> Bools:
    """Device x day: after the device's first run, and in no outage.

    A meter shows its own outages. A list of runs does not, so there an outage is a silence of
    every device in the home that is too long for that home's habits; an empty house looks the
    same. Each day is judged on the days up to it, so later data never changes the answer.
    """
    is_home_used = home_totals(is_used, home) > 0
    day = np.arange(is_used.shape[1])
    last_used = np.maximum.accumulate(np.where(is_home_used, day, 0), axis=1)
    used_days = is_home_used.cumsum(axis=1)
    recent = used_days - np.where(day >= RATE_DAYS, np.roll(used_days, RATE_DAYS, axis=1), 0)
    known_days = np.minimum((used_days > 0).cumsum(axis=1), RATE_DAYS)
    daily_chance = np.take_along_axis(recent / (known_days + 2), last_used, axis=1)
    is_outage = (day - last_used) * np.log1p(-daily_chance) < np.log(UNLIKELY)
    return np.asarray(np.logical_or.accumulate(is_used, axis=1) & (is_used | is_read & ~is_outage))


def home_totals(values: Floats | Bools, home: Ints) -> Floats:
    """For each device, the sum of `values` over the devices of its home, itself included."""
    order = np.argsort(home, kind="stable")
    firsts = np.flatnonzero(np.diff(home[order], prepend=-1))
    return np.asarray(np.add.reduceat(values[order].astype(np.float32), firsts)[home])
