"""The models of starts by name, and those from Neupane (2017) that only count."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from features.arrays import Floats, Ints
from features.devices.usage import DeviceUsage
from training.devices.starts.arima import fit_arima
from training.devices.starts.boosted import DEFAULT_FEATURES, BoostedStartModel
from training.devices.starts.classifiers import fit_logistic
from training.devices.starts.examples import TRAINING_DAYS, Feature, Predict

MAX_PATTERN_DAYS = 7


@dataclass(frozen=True)
class StartDesign:
    """How to fit a model of starts."""

    fit: Callable[[DeviceUsage, Sequence[Feature]], Predict]
    features: tuple[str, ...] = ()  # its default features, or none if it takes none


def frequency(usage: DeviceUsage, days: Ints) -> Floats:
    """Return the share of the last year's observed days on which each interval had a start."""
    age = days[:, None] - usage.lag_days - np.arange(usage.day_count)
    is_known = ((age >= 0) & (age < TRAINING_DAYS)).astype(np.float32)
    observed_days = np.maximum(usage.is_observed @ is_known.T, 1)
    return np.asarray(is_known @ usage.starts / observed_days[:, :, None])


def most_frequent_time(usage: DeviceUsage, days: Ints) -> Floats:
    """Return the frequency of the n most used intervals, and 0 for the others (section 8.2.1).

    n is the mean number of cycles a day, rounded down. Unlike in the source, it is at least 1.
    """
    rate = frequency(usage, days)
    starts_per_day = np.maximum(1, np.floor(rate.sum(axis=2, keepdims=True) + 1e-6))
    rank = np.argsort(np.argsort(-rate, axis=2, kind="stable"), axis=2)
    return np.where(rank < starts_per_day, rate, 0)


def pattern_matching(usage: DeviceUsage, days: Ints) -> Floats:
    """Return the mean of what followed the days that matched the last one (algorithms 1 and 2).

    At daily resolution the pattern is the last week, shortened until it matches. With no match,
    the result is each interval's frequency.
    """
    pattern_days = MAX_PATTERN_DAYS if usage.resolution == "daily" else 1
    code = usage.starts.astype(np.int64) @ 2 ** np.arange(usage.starts.shape[2])
    probability = frequency(usage, days) + np.zeros(usage.shape(days))
    for column, last in enumerate(np.minimum(days - usage.lag_days, usage.day_count - 1)):
        ends = np.arange(max(pattern_days - 1, last - TRAINING_DAYS), last - usage.lag_days + 1)
        follows = ends + usage.lag_days
        is_match = usage.is_observed[:, ends] & usage.is_observed[:, follows]
        for days_ago in range(pattern_days if len(ends) else 0):
            is_match &= code[:, ends - days_ago] == code[:, [last - days_ago]]
            found = is_match.any(axis=1)
            followed = np.einsum("dt,dtp->dp", is_match[found], usage.starts[found][:, follows])
            probability[found, column] = followed / is_match[found].sum(axis=1, keepdims=True)
    return probability


DEFAULT_DESIGN = "lightgbm"
DESIGNS = {
    "frequency": StartDesign(lambda *_: frequency),
    "most-frequent-time": StartDesign(lambda *_: most_frequent_time),
    "pattern-matching": StartDesign(lambda *_: pattern_matching),
    "arima": StartDesign(lambda usage, _: fit_arima(usage)),
    "logistic": StartDesign(partial(fit_logistic, is_weighted=False), ("thesis",)),
    "logistic-weighted": StartDesign(partial(fit_logistic, is_weighted=True), ("thesis",)),
    "lightgbm": StartDesign(BoostedStartModel.fit, DEFAULT_FEATURES),
}
