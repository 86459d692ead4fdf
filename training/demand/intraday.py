"""How much of the day's error so far lasts into its later half hours."""

import numpy as np

from features.arrays import Floats

LEARNED_DAYS = 14
LIVE_PERIODS = 4
# Errors are averaged over this many of the latest half hours, and over the day so far.
SPANS = (1, 2, 6, 50)
PRIOR_ROWS = 30


def corrections_kwh(past_kwh: Floats, today_kwh: Floats, period: int) -> Floats:
    """Unit x period: what to add to today's baselines, from `period` on.

    The arguments are readings less baselines: unit x day x period, and unit x period. One ridge
    regression for each later half hour is pooled over the units and their past days.
    """
    known = np.isfinite(past_kwh).sum(axis=(1, 2))
    size_kwh = np.sqrt(np.nansum(past_kwh**2, axis=(1, 2)) / np.maximum(known, 1)) + 1e-3
    past = (past_kwh / size_kwh[:, None, None]).reshape(-1, past_kwh.shape[2])
    past = past[np.isfinite(past[:, :period]).any(axis=1)]
    terms = _so_far(past, period)
    gram = terms.T @ terms + PRIOR_ROWS * np.eye(len(SPANS))
    weights = np.linalg.solve(gram, terms.T @ np.nan_to_num(past))
    weights[:, :period] = 0
    return np.asarray(_so_far(today_kwh, period) @ weights)


def _so_far(errors: Floats, period: int) -> Floats:
    windows = [errors[:, max(period - span, 0) : period] for span in SPANS]
    return np.column_stack(
        [np.nansum(each, axis=1) / np.maximum(np.isfinite(each).sum(axis=1), 1) for each in windows]
    )
