"""Features as rows of a table, and the days that a model learns from."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats, Ints
from features.devices import habits
from features.devices.habits import MAX_IDLE_DAYS, Features
from features.devices.thesis import neupane_features
from features.devices.usage import DeviceUsage

# Both take the usage and the asked days. A prediction is device x asked day x period.
Feature = Callable[[DeviceUsage, Ints], Features]
Predict = Callable[[DeviceUsage, Ints], Floats]

FEATURES: dict[str, Feature] = {
    "habits": habits.habits,
    "rhythm": habits.rhythm,
    "last-run": habits.last_run,
    "calendar": habits.calendar,
    "thesis": neupane_features,
}
TRAINING_DAYS = 365


@dataclass(frozen=True)
class Examples:
    names: list[str]
    values: Floats  # row x feature
    started: Bools
    device: Ints


def shape_of(usage: DeviceUsage, days: Ints) -> tuple[int, int, int]:
    return len(usage.devices), len(days), len(usage.edges) - 1


def is_in_use(usage: DeviceUsage, days: Ints) -> Bools:
    """Device x asked day: it had run lately, so its forecast is worth learning from."""
    return np.asarray(usage.idle_days(days) <= MAX_IDLE_DAYS)


def feature_table(
    usage: DeviceUsage, days: Ints, features: Sequence[Feature], is_wanted: Bools | None = None
) -> tuple[list[str], Floats]:
    """The names, and a row for each wanted device, day and period, in that order."""
    shape = shape_of(usage, days)
    columns = {name: values for each in features for name, values in each(usage, days).items()}
    rows = np.prod(shape) if is_wanted is None else is_wanted.sum()
    table = np.empty((rows, len(columns)), np.float32, order="F")
    for number, values in enumerate(columns.values()):
        full = np.broadcast_to(values, shape)
        table[:, number] = full.ravel() if is_wanted is None else full[is_wanted]
    return list(columns), table


def examples(usage: DeviceUsage, features: Sequence[Feature], idle_share: float = 1) -> Examples:
    """The last year's periods: all with a start, and a seeded share of those without."""
    days = np.arange(max(usage.days - TRAINING_DAYS, 0), usage.days)
    started = usage.starts[:, days] > 0
    is_wanted = started | (np.random.default_rng(0).random(started.shape) < idle_share)
    is_wanted &= (is_in_use(usage, days) & usage.is_read[:, days])[:, :, None]
    names, values = feature_table(usage, days, features, is_wanted)
    return Examples(names, values, started[is_wanted], np.nonzero(is_wanted)[0])
