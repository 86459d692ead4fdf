"""The table of features that a model of starts learns from and forecasts with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.devices import habits
from features.devices.habits import Features
from features.devices.usage import DeviceUsage

# Both take the usage and the days to forecast. A prediction is device x day x interval.
Feature = Callable[[DeviceUsage, Ints], Features]
Predict = Callable[[DeviceUsage, Ints], Floats]

FEATURES: dict[str, Feature] = {
    "habits": habits.habits,
    "rhythm": habits.rhythm,
    "last-run": habits.last_cycle,
    "calendar": habits.calendar,
    "thesis": habits.indicators,
}
TRAINING_DAYS = 365


@dataclass(frozen=True)
class Examples:
    """A row for each device, day and interval that a model learns from."""

    names: list[str]
    values: Floats  # row x feature
    started: Bools
    device: Ints


def feature_table(
    usage: DeviceUsage, days: Ints, features: Sequence[Feature], is_wanted: Bools | None = None
) -> tuple[list[str], Floats]:
    """Return the features' names, and a row for each wanted device, day and interval, in order."""
    shape = usage.shape(days)
    columns = {name: values for each in features for name, values in each(usage, days).items()}
    rows = np.prod(shape) if is_wanted is None else is_wanted.sum()
    table = np.empty((rows, len(columns)), np.float32, order="F")
    for number, values in enumerate(columns.values()):
        full = np.broadcast_to(values, shape)
        table[:, number] = full.ravel() if is_wanted is None else full[is_wanted]
    return list(columns), table


def training_examples(
    usage: DeviceUsage, features: Sequence[Feature], idle_share: float = 1
) -> Examples:
    """Return the last year's intervals: all with a start, and a seeded `idle_share` of the rest."""
    days = np.arange(max(usage.day_count - TRAINING_DAYS, 0), usage.day_count)
    started = usage.starts[:, days] > 0
    is_wanted = started | (np.random.default_rng(0).random(started.shape) < idle_share)
    is_wanted &= usage.is_active(days)[:, :, None]
    names, values = feature_table(usage, days, features, is_wanted)
    return Examples(names, values, started[is_wanted], np.nonzero(is_wanted)[0])
