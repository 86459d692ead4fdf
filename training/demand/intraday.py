"""The intraday correction, from how far the day's residuals persist into its later periods."""

import numpy as np

from features.arrays import Floats
from features.calendar import MAX_PERIODS

TRAINING_DAYS = 14
LIVE_PERIODS = 4  # a meter is live if it has reported within this many periods
# The predictors are the mean residuals over this many of the latest periods.
SPANS = (1, 2, 6, MAX_PERIODS)
RIDGE_PENALTY = 30


def corrections_kwh(past_kwh: Floats, today_kwh: Floats, period: int) -> Floats:
    """Return what to add to today's baselines from `period` on, as unit x period.

    The arguments are residuals (reading less baseline), as unit x day x period and unit x period.
    Each later period has a ridge regression, b = (X'X + penalty I)^-1 X'y, that is pooled over
    units and past days once each unit is divided by its RMSE.
    """
    known = np.isfinite(past_kwh).sum(axis=(1, 2))
    rmse_kwh = np.sqrt(np.nansum(past_kwh**2, axis=(1, 2)) / np.maximum(known, 1)) + 1e-3
    past = (past_kwh / rmse_kwh[:, None, None]).reshape(-1, past_kwh.shape[2])
    past = past[np.isfinite(past[:, :period]).any(axis=1)]
    terms = _recent_means(past, period)
    gram = terms.T @ terms + RIDGE_PENALTY * np.eye(len(SPANS))
    weights = np.linalg.solve(gram, terms.T @ np.nan_to_num(past))
    weights[:, :period] = 0
    return np.asarray(_recent_means(today_kwh, period) @ weights)


def _recent_means(residuals: Floats, period: int) -> Floats:
    windows = [residuals[:, max(period - span, 0) : period] for span in SPANS]
    return np.column_stack(
        [np.nansum(each, axis=1) / np.maximum(np.isfinite(each).sum(axis=1), 1) for each in windows]
    )
