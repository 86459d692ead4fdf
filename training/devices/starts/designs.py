"""The models of starts by name: the served one, those of Neupane (2017), and a user's own."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import expit, ndtr
from sklearn.linear_model import LogisticRegression
from statsmodels.tsa.ar_model import ar_select_order

from features.arrays import Floats, Ints
from features.devices.usage import DeviceUsage
from training.devices.calibration import log_odds
from training.devices.starts.boosted import DEFAULT_FEATURES, BoostedStartModel
from training.devices.starts.examples import (
    TRAINING_DAYS,
    Feature,
    Predict,
    feature_table,
    training_examples,
)

MAX_PATTERN_DAYS = 7

MAX_ORDER = 4
MAX_WAITS, MIN_WAITS = 300, 12
MIN_WAIT_HOURS = 0.25
MIN_SD = 0.02
# The log wait of a device with too few cycles: about two days, and very uncertain.
PRIOR_MEAN, PRIOR_SD = np.log(2 * 24), 1.0

L1_PENALTY = 1.0  # the source adds its term to the likelihood, which is the wrong sign
MIN_STARTS = 5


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


def fit_arima(usage: DeviceUsage) -> Predict:
    """Return a predictor that treats each device's next wait between starts as log-normal.

    Its parameters come from an autoregression on the log waits, with the best AIC (section 8.2.2).
    With S its survival function, P(a start from a to b) = (S(a) - S(b)) / S(forecast origin).
    """
    weights = np.zeros((len(usage.devices), 1 + MAX_ORDER))
    weights[:, 0] = PRIOR_MEAN
    sd = np.full(len(usage.devices), PRIOR_SD)
    waits = _log_waits(usage)
    for device in range(len(usage.devices)):
        rows = np.flatnonzero(usage.cycles["device"] == device)
        if len(rows) > MIN_WAITS + MAX_ORDER:
            weights[device], sd[device] = _autoregression(waits[rows[1:]][-MAX_WAITS:])

    def predict(usage: DeviceUsage, days: Ints) -> Floats:
        latest = usage.latest_cycles(days)
        lags = np.maximum(latest[:, :, None] - np.arange(MAX_ORDER), -1)
        recent = np.append(_log_waits(usage), np.nan)[lags]
        # A device's first cycle has no wait, and the rows before it are another device's.
        recent = np.where(np.isnan(recent.cumsum(axis=2)), PRIOR_MEAN, recent)
        mean = weights[:, :1] + np.einsum("dtk,dk->dt", recent, weights[:, 1:])
        last_start = usage.cycle_values("start_hour", latest)

        def survival(hour: Ints) -> Floats:
            wait = np.log(np.maximum(hour - last_start[:, :, None], 1e-3))
            return np.asarray(ndtr((mean[:, :, None] - wait) / sd[:, None, None]))

        by_interval = -np.diff(survival(24 * days[:, None] + usage.edges), axis=2)
        so_far = survival(usage.known_until_hour(days)[:, None])
        return np.nan_to_num(by_interval / np.maximum(so_far, 1e-12))

    return predict


def _log_waits(usage: DeviceUsage) -> Floats:
    waits = usage.cycles.groupby("device")["start_hour"].diff()
    return np.asarray(np.log(waits.clip(lower=MIN_WAIT_HOURS)))


def _autoregression(series: Floats) -> tuple[Floats, float]:
    """Return the constant and each lag's coefficient, and the residuals' standard deviation."""
    if series.std() <= MIN_SD:  # a timer, whose lags are collinear with the constant
        return np.pad([series.mean()], (0, MAX_ORDER)), MIN_SD
    fit = ar_select_order(series, MAX_ORDER, ic="aic", hold_back=MAX_ORDER).model.fit()
    return np.pad(fit.params, (0, MAX_ORDER + 1 - len(fit.params))), max(fit.sigma2**0.5, MIN_SD)


def fit_logistic(usage: DeviceUsage, features: Sequence[Feature], *, is_weighted: bool) -> Predict:
    """Return a predictor with an L1 logistic regression for each device.

    With `is_weighted`, the few starts weigh as much in all as the many idle intervals.
    """
    rows = training_examples(usage, features)
    weights = np.zeros((len(usage.devices), len(rows.names)), np.float32)
    intercepts = np.zeros(len(usage.devices))
    bounds = np.searchsorted(rows.device, np.arange(len(usage.devices) + 1))
    for device in range(len(usage.devices)):
        own = slice(bounds[device], bounds[device + 1])
        started = rows.started[own]
        share = (started.sum() + 0.02) / (len(started) + 1)
        intercepts[device] = log_odds(np.asarray(share))
        if min(started.sum(), (~started).sum()) < MIN_STARTS:
            continue
        fitted = LogisticRegression(
            C=1 / L1_PENALTY,
            l1_ratio=1,
            solver="liblinear",
            class_weight={False: 2 * share, True: 2 * (1 - share)} if is_weighted else None,
            tol=1e-2,
            random_state=0,
        ).fit(csr_matrix(np.nan_to_num(rows.values[own])), started)
        weights[device], intercepts[device] = fitted.coef_[0], fitted.intercept_[0]
        # Weights raise every device's odds by a different factor, which would spoil pooled scores.
        intercepts[device] += log_odds(np.asarray(share)) if is_weighted else 0

    def predict(usage: DeviceUsage, days: Ints) -> Floats:
        table = np.nan_to_num(feature_table(usage, days, features)[1])
        by_device = table.reshape(len(usage.devices), -1, table.shape[1])
        logits = np.einsum("drf,df->dr", by_device, weights) + intercepts[:, None]
        return np.asarray(expit(logits)).reshape(usage.shape(days))

    return predict


def fit_classifier(
    make_classifier: Callable[[], Any], usage: DeviceUsage, features: Sequence[Feature]
) -> Predict:
    """Return a predictor that pools the devices under a scikit-learn classifier."""
    rows, classifier = training_examples(usage, features), make_classifier()
    if rows.started.all() or not rows.started.any():
        return lambda usage, days: np.full(usage.shape(days), float(rows.started.any()))
    classifier.fit(np.nan_to_num(rows.values), rows.started)

    def predict(usage: DeviceUsage, days: Ints) -> Floats:
        table = np.nan_to_num(feature_table(usage, days, features)[1])
        return np.asarray(classifier.predict_proba(table))[:, 1].reshape(usage.shape(days))

    return predict


DESIGNS = {
    "frequency": StartDesign(lambda *_: frequency),
    "most-frequent-time": StartDesign(lambda *_: most_frequent_time),
    "pattern-matching": StartDesign(lambda *_: pattern_matching),
    "arima": StartDesign(lambda usage, _: fit_arima(usage)),
    "logistic": StartDesign(partial(fit_logistic, is_weighted=False), ("thesis",)),
    "logistic-weighted": StartDesign(partial(fit_logistic, is_weighted=True), ("thesis",)),
    "lightgbm": StartDesign(BoostedStartModel.fit, DEFAULT_FEATURES),
}
