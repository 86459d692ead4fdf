"""ARIMA on the times of a device's starts, after section 8.2.2 of Neupane (2017)."""

import numpy as np
from scipy.special import ndtr
from statsmodels.tsa.ar_model import ar_select_order

from features.arrays import Floats, Ints
from features.devices.usage import DeviceUsage
from training.devices.starts.examples import Predict

MAX_ORDER = 4
MAX_WAITS, MIN_WAITS = 300, 12
MIN_WAIT_HOURS = 0.25
MIN_SD = 0.02
# The log wait of a device with too few cycles: about two days, and very uncertain.
PRIOR_MEAN, PRIOR_SD = np.log(2 * 24), 1.0


def fit_arima(usage: DeviceUsage) -> Predict:
    """Return a predictor that treats each device's next wait between starts as log-normal.

    Its parameters come from an autoregression on the log waits, of the order with the best AIC.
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
