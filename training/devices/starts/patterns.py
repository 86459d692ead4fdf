"""Models that only count, from Neupane's thesis."""

import numpy as np

from features.arrays import Floats, Ints
from features.devices.usage import DeviceUsage
from training.devices.starts.examples import TRAINING_DAYS, shape_of

MAX_PATTERN_DAYS = 7


def frequency(usage: DeviceUsage, days: Ints) -> Floats:
    """How often each period was used, over the watched days of the last year."""
    age = days[:, None] - usage.lag_days - np.arange(usage.days)
    is_known = ((age >= 0) & (age < TRAINING_DAYS)).astype(np.float32)
    watched = np.maximum(usage.is_watched @ is_known.T, 1)
    return np.asarray(is_known @ usage.starts / watched[:, :, None])


def most_frequent_time(usage: DeviceUsage, days: Ints) -> Floats:
    """Section 8.2.1: starts in the n most used periods, n being the mean number of runs a day.

    The thesis rounds n down, which is none for a device used less than daily. Ours is at least 1.
    """
    rate = frequency(usage, days)
    wanted = np.maximum(1, np.floor(rate.sum(axis=2, keepdims=True) + 1e-6))
    rank = np.argsort(np.argsort(-rate, axis=2, kind="stable"), axis=2)
    return np.where(rank < wanted, rate, 0)


def pattern_matching(usage: DeviceUsage, days: Ints) -> Floats:
    """Algorithms 1 and 2: the mean of what followed the days that looked like the last one.

    At daily resolution the pattern is the last week, shortened until it matches. With no match,
    the answer is each period's frequency.
    """
    longest = MAX_PATTERN_DAYS if usage.resolution == "daily" else 1
    code = usage.starts.astype(np.int64) @ 2 ** np.arange(usage.starts.shape[2])
    chance = frequency(usage, days) + np.zeros(shape_of(usage, days))
    for column, last in enumerate(np.minimum(days - usage.lag_days, usage.days - 1)):
        ends = np.arange(max(longest - 1, last - TRAINING_DAYS), last - usage.lag_days + 1)
        follows = ends + usage.lag_days
        is_match = usage.is_watched[:, ends] & usage.is_watched[:, follows]
        for ago in range(longest if len(ends) else 0):
            is_match &= code[:, ends - ago] == code[:, [last - ago]]
            found = is_match.any(axis=1)
            followed = np.einsum("dt,dtp->dp", is_match[found], usage.starts[found][:, follows])
            chance[found, column] = followed / is_match[found].sum(axis=1, keepdims=True)
    return chance
