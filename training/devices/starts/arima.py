"""ARIMA on the times of a device's starts: section 8.2.2 of Neupane's thesis.

The times are differenced once, into waits. An autoregression on their logarithms, of the order
with the best AIC, predicts the next wait; its errors spread that over the day's periods.
"""

import numpy as np
from scipy.special import ndtr

from features.arrays import Floats, Ints
from features.devices.usage import DeviceUsage
from training.devices.starts.examples import Predict

MAX_ORDER = 4
MAX_WAITS, MIN_WAITS = 300, 12
MIN_WAIT_HOURS = 0.25
MIN_SPREAD = 0.02
# Until a device has waits of its own: about two days, give or take a lot.
FIRST_GUESS, FIRST_SPREAD = np.log(48), 1.0


def fit_arima(usage: DeviceUsage) -> Predict:
    weights = np.zeros((len(usage.devices), 1 + MAX_ORDER))
    weights[:, 0] = FIRST_GUESS
    spread = np.full(len(usage.devices), FIRST_SPREAD)
    waits = _log_waits(usage)
    for device, rows in usage.runs.groupby("device").indices.items():
        if len(rows) > MIN_WAITS + MAX_ORDER:
            weights[device], spread[device] = _autoregression(waits[rows[1:]][-MAX_WAITS:])

    def predict(usage: DeviceUsage, days: Ints) -> Floats:
        latest = usage.latest_runs(days)
        recent = np.append(_log_waits(usage), np.nan)[
            np.maximum(latest[:, :, None] - np.arange(MAX_ORDER), -1)
        ]
        # A device's first run has no wait, and the rows before it are another device's.
        recent = np.where(np.isnan(recent.cumsum(axis=2)), FIRST_GUESS, recent)
        middle = weights[:, :1] + np.einsum("dtk,dk->dt", recent, weights[:, 1:])
        last_start = usage.run_values("start_hour", latest)

        def still_idle(hour: Ints) -> Floats:
            wait = np.log(np.maximum(hour - last_start[:, :, None], 1e-3))
            return np.asarray(ndtr((middle[:, :, None] - wait) / spread[:, None, None]))

        by_period = -np.diff(still_idle(24 * days[:, None] + usage.edges), axis=2)
        so_far = still_idle(usage.known_until_hour(days)[:, None])
        return np.nan_to_num(by_period / np.maximum(so_far, 1e-12))

    return predict


def _log_waits(usage: DeviceUsage) -> Floats:
    waits = usage.runs.groupby("device")["start_hour"].diff()
    return np.asarray(np.log(waits.clip(lower=MIN_WAIT_HOURS)))


def _autoregression(series: Floats) -> tuple[Floats, float]:
    """The constant and the lags' weights, and the spread of the errors."""
    latest_first = np.lib.stride_tricks.sliding_window_view(series, MAX_ORDER + 1)[:, ::-1]
    target = latest_first[:, 0]
    terms = np.column_stack([np.ones(len(target)), latest_first[:, 1:]])
    fits = []
    for size in range(1, MAX_ORDER + 2):
        weights = np.linalg.lstsq(terms[:, :size], target)[0]
        spread = max(float(np.std(target - terms[:, :size] @ weights)), MIN_SPREAD)
        aic = 2 * len(target) * np.log(spread) + 2 * size
        fits.append((aic, np.pad(weights, (0, MAX_ORDER + 1 - size)), spread))
    return min(fits, key=lambda fit: fit[0])[1:]
