"""Score a design on held-out days: the latest whole events, after a fit on those before."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, percent
from features.event_terms import event_steps, metered_steps, step_mask
from features.groups import GroupHistory
from training.flexibility.designs import FlexibilityDesign, FlexibilityFit
from training.flexibility.history import known_at
from training.flexibility.prior import PUBLISHED, Prior
from training.flexibility.quantiles import LEVELS, MEDIAN
from training.flexibility.ranges import insufficient_history

HELD_OUT_SHARE = 0.3
# With fewer events, the designs would differ only by chance.
MIN_FITTED_EVENTS, MIN_HELD_OUT_EVENTS = 5, 2
# MAPE leaves out demand under this share of its group's mean, since solar takes it through zero.
MAPE_FLOOR_SHARE = 0.1


@dataclass(frozen=True)
class Evaluation:
    """Out-of-sample quantiles from `first_day` on. `actual_kwh` is NaN where it is not scored."""

    groups: list[str]
    first_day: date
    quantiles_kwh: Floats  # group x day x period x level
    actual_kwh: Floats  # group x day x period
    is_event: Bools  # group x day x period
    fit: FlexibilityFit | None = None  # if one fit made all of the forecasts

    def scores(self, where: Bools | bool = True) -> dict[str, float]:
        """Return the scores over all groups' half hours, or those of the mask `where`.

        Errors are in percent of mean absolute demand. For an error e = actual - quantile, the
        pinball loss is the mean over levels q of max(q e, (q - 1) e) (Koenker and Bassett, 1978).
        Coverage is that of the 5-95% band. MAE and MAPE are the median's, and bias is that of the
        quantiles' mean, positive when high.
        """
        is_scored = where & np.isfinite(self.actual_kwh) & np.isfinite(self.quantiles_kwh[..., 0])
        quantiles_kwh, actual_kwh = self.quantiles_kwh[is_scored], self.actual_kwh[is_scored]
        is_event, size_kwh = self.is_event[is_scored], np.abs(actual_kwh)
        error_kwh = actual_kwh[:, None] - quantiles_kwh
        loss_kwh = np.maximum(LEVELS * error_kwh, (LEVELS - 1) * error_kwh).mean(axis=1)
        is_inside = (error_kwh[:, 0] >= 0) & (error_kwh[:, -1] <= 0)
        absolute_kwh = np.abs(error_kwh[:, MEDIAN])
        group_mean_kwh = pd.Series(size_kwh).groupby(np.nonzero(is_scored)[0]).transform("mean")
        is_sizeable = size_kwh > MAPE_FLOOR_SHARE * group_mean_kwh.to_numpy()
        relative = absolute_kwh[is_sizeable] / size_kwh[is_sizeable]
        return {
            "event_pinball_pct": percent(loss_kwh[is_event].sum(), size_kwh[is_event].sum()),
            "event_coverage_pct": percent(is_inside[is_event].sum(), is_event.sum()),
            "pinball_pct": percent(loss_kwh.sum(), size_kwh.sum()),
            "coverage_pct": percent(is_inside.sum(), len(is_inside)),
            "mae_pct": percent(absolute_kwh.sum(), size_kwh.sum()),
            "mape_pct": percent(relative.sum(), len(relative)),
            "bias_pct": percent((quantiles_kwh.mean(axis=1) - actual_kwh).sum(), size_kwh.sum()),
        }


def evaluate(
    design: FlexibilityDesign, history: GroupHistory, lag_days: int, prior: Prior = PUBLISHED
) -> Evaluation | None:
    """Return the held-out forecasts, or None if either side would have too few events.

    Every design gets the same split. An event is not scored if it began before the first held-out
    day.
    """
    if (first := _first_held_out(history, lag_days)) is None:
        return None
    last = np.flatnonzero(np.isfinite(history.actual_kwh).any(axis=(0, 2)))[-1]
    days = slice(first, last + 1)
    fit = design.fit(known_at(history, history.days[first], lag_days), lag_days, prior)
    quantiles_kwh = fit.predict(history, history.days[first], history.days[last])

    steps = event_steps(history).query("overlap > 0")
    is_scored_step = _is_held_out(steps, history, first)
    is_unscored = step_mask(steps[~is_scored_step], history)[:, days]
    is_unscored |= np.isnan(quantiles_kwh[..., 0])
    actual_kwh = np.where(is_unscored, np.nan, history.actual_kwh[:, days])
    is_event = step_mask(steps, history)[:, days]
    if not np.isfinite(actual_kwh[is_event]).any():
        return None
    return Evaluation(history.groups, history.days[first], quantiles_kwh, actual_kwh, is_event, fit)


def _first_held_out(history: GroupHistory, lag_days: int) -> int | None:
    """Return the day on which the last 30% of events begin, or later if the fit needs more."""
    steps = metered_steps(history)
    start_days = np.sort(steps.groupby("event_id")["day"].min().to_numpy())
    wanted = max(round(HELD_OUT_SHARE * len(start_days)), MIN_HELD_OUT_EVENTS)
    for first in np.unique(start_days[-wanted:]).tolist():
        known = known_at(history, history.days[first], lag_days)
        held_out = steps[_is_held_out(steps, history, first)]
        has_enough = held_out["event_id"].nunique() >= MIN_HELD_OUT_EVENTS
        has_enough &= metered_steps(known)["event_id"].nunique() >= MIN_FITTED_EVENTS
        if has_enough and not insufficient_history(known):
            return int(first)
    return None


def _is_held_out(steps: pd.DataFrame, history: GroupHistory, first: int) -> pd.Series:
    return pd.to_datetime(steps["start"], utc=True) >= history.calendar.at(history.days[first])
