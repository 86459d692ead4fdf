"""The L1 logistic regression of Neupane (2017) for each device, and a user's own classifier."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

from features.arrays import Floats, Ints
from features.devices.usage import DeviceUsage
from training.devices.calibration import log_odds
from training.devices.starts.examples import Feature, Predict, feature_table, training_examples

L1_PENALTY = 1.0  # the source adds its term to the likelihood, which is the wrong sign
MIN_STARTS = 5


def fit_logistic(usage: DeviceUsage, features: Sequence[Feature], *, is_weighted: bool) -> Predict:
    """Return a predictor with a logistic regression for each device.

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
