"""Scores a design on the latest days and whole events, having fitted it on those before."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from features.event_terms import event_steps, mask_of, metered_steps
from features.groups import GroupHistory
from training.flexibility.designs import FlexibilityDesign
from training.flexibility.history import known_at
from training.flexibility.quantiles import MEDIAN, is_in_band, pinball_kwh
from training.flexibility.ranges import TrainedRanges, shortfall

HELD_OUT_SHARE = 0.3
MIN_HELD_OUT_EVENTS = 2
# With solar a total passes through zero, where an error in percent of it means nothing.
MAPE_FLOOR_SHARE = 0.1


@dataclass(frozen=True)
class Evaluation:
    """The arrays run from `first_day`. `actual_kwh` is NaN wherever nothing was scored."""

    scores: dict[str, float]
    first_day: date
    quantiles_kwh: Floats  # group x day x period x level
    actual_kwh: Floats  # group x day x period
    is_event: Bools  # group x day x period


def evaluate(design: FlexibilityDesign, history: GroupHistory, lag_days: int) -> Evaluation | None:
    """None if too few events would be left on either side. The split is the same for any design.

    Left unscored are an event that began before the first held-out day, and events of a direction
    that the fit has seen too few of to answer for.
    """
    first = _first_held_out(history, lag_days)
    if first is None:
        return None
    last = np.flatnonzero(np.isfinite(history.actual_kwh).any(axis=(0, 2)))[-1]
    days = slice(first, last + 1)
    fit = design.fit(known_at(history, history.days[first], lag_days), lag_days)
    quantiles_kwh = fit.predict(history, history.days[first], history.days[last])

    steps = event_steps(history).query("overlap > 0")
    is_scored_step = _is_held_out(steps, history, first, fit.ranges)
    is_unscored = mask_of(steps[~is_scored_step], history)[:, days]
    is_unscored |= np.isnan(quantiles_kwh[..., 0])
    actual_kwh = np.where(is_unscored, np.nan, history.actual_kwh[:, days])
    is_event = mask_of(steps, history)[:, days]
    if not np.isfinite(actual_kwh[is_event]).any():
        return None
    scores = score(quantiles_kwh, actual_kwh, is_event)
    return Evaluation(scores, history.days[first], quantiles_kwh, actual_kwh, is_event)


def score(quantiles_kwh: Floats, actual_kwh: Floats, is_event: Bools) -> dict[str, float]:
    """Over all groups' half hours; errors are in percent of their mean absolute demand.

    MAE and MAPE are the median's. Bias is that of the mean of the quantiles, positive when high.
    MAPE leaves out half hours under a tenth of their group's mean absolute demand.
    """
    is_scored = np.isfinite(actual_kwh) & np.isfinite(quantiles_kwh[..., 0])
    group = np.nonzero(is_scored)[0]
    quantiles_kwh, actual_kwh = quantiles_kwh[is_scored], actual_kwh[is_scored]
    is_event = is_event[is_scored]
    size_kwh = np.abs(actual_kwh)
    loss_kwh = pinball_kwh(quantiles_kwh, actual_kwh)
    is_inside = is_in_band(quantiles_kwh, actual_kwh)
    miss_kwh = np.abs(quantiles_kwh[:, MEDIAN] - actual_kwh)
    group_size_kwh = pd.Series(size_kwh).groupby(group).transform("mean").to_numpy()
    is_sizeable = size_kwh > MAPE_FLOOR_SHARE * group_size_kwh
    return {
        "event_pinball_pct": _percent(loss_kwh[is_event].sum(), size_kwh[is_event].sum()),
        "event_coverage_pct": _percent(is_inside[is_event].sum(), is_event.sum()),
        "pinball_pct": _percent(loss_kwh.sum(), size_kwh.sum()),
        "coverage_pct": _percent(is_inside.sum(), len(is_inside)),
        "mae_pct": _percent(miss_kwh.sum(), size_kwh.sum()),
        "mape_pct": _percent(
            (miss_kwh[is_sizeable] / size_kwh[is_sizeable]).sum(), is_sizeable.sum()
        ),
        "bias_pct": _percent((quantiles_kwh.mean(axis=1) - actual_kwh).sum(), size_kwh.sum()),
    }


def _first_held_out(history: GroupHistory, lag_days: int) -> int | None:
    """The day on which the last 30% of events begin, or later if the fit needs more of them."""
    steps = metered_steps(history)
    start_days = np.sort(steps.groupby("event_id")["day"].min().to_numpy())
    wanted = max(round(HELD_OUT_SHARE * len(start_days)), MIN_HELD_OUT_EVENTS)
    for first in np.unique(start_days[-wanted:]).tolist():
        known = known_at(history, history.days[first], lag_days)
        held_out = steps[_is_held_out(steps, history, first, TrainedRanges.of(known))]
        if held_out["event_id"].nunique() >= MIN_HELD_OUT_EVENTS and not shortfall(known):
            return int(first)
    return None


def _is_held_out(
    steps: pd.DataFrame, history: GroupHistory, first: int, ranges: TrainedRanges
) -> pd.Series:
    is_later = pd.to_datetime(steps["start"], utc=True) >= history.calendar.at(history.days[first])
    return is_later & steps["direction"].isin(ranges.learned_directions)


def _percent(part: float, whole: float) -> float:
    return float(100 * part / whole) if whole else float("nan")
