"""Rolling-origin back-tests of the models of starts, and their scores."""

from collections.abc import Callable
from functools import partial
from itertools import chain

import numpy as np
import pandas as pd
from scipy.special import expit
from sklearn.metrics import average_precision_score, precision_recall_curve

from features.arrays import Bools, Floats, percent
from features.devices.usage import DeviceUsage
from training.devices.calibration import fit_calibration, log_odds
from training.devices.starts.examples import Predict
from training.rolling_origin import Progress, rolling_origin

VALIDATION_DAYS = 56
L2_PENALTY = 3.0
MIN_STARTS = 5  # for a device's average precision to mean anything


def backtest_starts(
    fit: Callable[[DeviceUsage], Predict],
    usage: DeviceUsage,
    first: int,
    last: int,
    refit_days: int,
    progress: Progress | None = None,
) -> pd.DataFrame:
    """Return a row for each interval from `first` to `last` of each device that had been used.

    It has `unit_id`, `ts`, `probability`, `threshold`, `started` and `is_scored`: the device had
    been used lately, and was read. Each fold is calibrated, and its threshold chosen for the best
    F1, on the out-of-sample forecasts of the `VALIDATION_DAYS` before it.
    """
    first_validated = max(first - VALIDATION_DAYS, 0)
    days = np.arange(first_validated, last + 1)
    raw_logits, probability = np.zeros((2, *usage.shape(days)), np.float32)
    threshold = np.ones(len(days))
    started = usage.starts[:, days] > 0
    is_scored = usage.is_active(days)

    folds = partial(rolling_origin, lag_days=usage.lag_days, refit_days=refit_days)
    validation = folds(usage.date(first_validated), usage.date(first - 1))
    for fold in chain(validation, folds(usage.date(first), usage.date(last), progress=progress)):
        begin, known = usage.day_number(fold.first), usage.day_number(fold.train_through)
        in_fold = (days >= begin) & (days <= usage.day_number(fold.last))
        predict = fit(usage.through(max(known, 0)))
        raw_logits[:, in_fold] = log_odds(predict(usage, days[in_fold]))
        if begin < first:
            continue
        is_validation = is_scored & (days <= known) & (days > known - VALIDATION_DAYS)
        logits, happened = raw_logits[is_validation].ravel(), started[is_validation].ravel()
        terms = np.column_stack([np.ones(len(logits)), logits])
        intercept, slope = fit_calibration(terms, happened, logits, L2_PENALTY)
        probability[:, in_fold] = expit(intercept + (1 + slope) * raw_logits[:, in_fold])
        calibrated = expit(intercept + (1 + slope) * logits).astype(np.float32)
        threshold[in_fold] = best_threshold(happened, calibrated)

    is_forecast = np.isfinite(usage.idle_days(days)) & (days >= first)
    device, day, interval = np.nonzero(np.broadcast_to(is_forecast[..., None], started.shape))
    starts = usage.instants((24.0 * days[:, None] + usage.edges[:-1]).ravel())
    columns = {
        "unit_id": usage.devices["unit_id"].array.take(device),
        "ts": starts[day * started.shape[2] + interval],
        "probability": probability[device, day, interval],
        "threshold": threshold[day],
        "started": started[device, day, interval],
        "is_scored": is_scored[device, day],
    }
    # The hour that a clock change skips has the next one's time.
    return pd.DataFrame(columns).drop_duplicates(["unit_id", "ts"], keep="last")


def best_threshold(started: Bools, probability: Floats) -> float:
    """Return the probability from which predicting a start gives the best F1."""
    if not started.any():
        return 0.5
    precision, recall, thresholds = precision_recall_curve(started, probability)
    f1 = precision * recall / np.maximum(precision + recall, 1e-12)
    return float(thresholds[f1[:-1].argmax()])


def start_scores(rows: pd.DataFrame) -> dict[str, float]:
    """Return scores in percent, from rows of `unit_id`, `started`, `probability` and `threshold`.

    Average precision is the mean of the devices' own. The other scores pool all rows.
    """
    by_device = [
        average_precision_score(own["started"], own["probability"])
        for _, own in rows.groupby("unit_id", observed=True)
        if own["started"].sum() >= MIN_STARTS
    ]
    is_predicted = rows["probability"] >= rows["threshold"]
    hits = int((is_predicted & rows["started"]).sum())
    predicted, started = int(is_predicted.sum()), int(rows["started"].sum())
    return {
        "devices": len(by_device),
        "average_precision_pct": 100 * float(np.mean(by_device)) if by_device else np.nan,
        "precision_pct": percent(hits, predicted),
        "recall_pct": percent(hits, started),
        "f1_pct": 200 * hits / (predicted + started) if started else np.nan,
        "stated_pct": 100 * float(rows["probability"].mean()),
        "started_pct": 100 * float(rows["started"].mean()),
    }
