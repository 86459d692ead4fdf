"""How good forecasts of starts were."""

import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score, precision_recall_curve

from features.arrays import Bools, Floats

MIN_STARTS = 5  # for a device's average precision to mean anything


def best_threshold(started: Bools, probability: Floats) -> float:
    """The probability from which predicting a start gives the best F1."""
    if not started.any():
        return 0.5
    precision, recall, thresholds = precision_recall_curve(started, probability)
    f1 = precision * recall / np.maximum(precision + recall, 1e-12)
    return float(thresholds[f1[:-1].argmax()])


def start_scores(rows: pd.DataFrame) -> dict[str, float]:
    """From `unit_id`, `started`, `probability` and `threshold`.

    Average precision is the mean of the devices' own; the rest pool all periods.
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
        "precision_pct": 100 * hits / predicted if predicted else np.nan,
        "recall_pct": 100 * hits / started if started else np.nan,
        "f1_pct": 200 * hits / (predicted + started) if started else np.nan,
        "stated_pct": 100 * float(rows["probability"].mean()),
        "started_pct": 100 * float(rows["started"].mean()),
    }
