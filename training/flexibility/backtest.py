"""Forecasts and bids for past days, as they would have been made at the time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY, PERIODS_PER_HOUR
from features.event_terms import SIGNS, step_mask
from features.groups import GroupHistory
from training.flexibility.designs import FlexibilityDesign
from training.flexibility.distribution import GroupForecast
from training.flexibility.evaluation import Evaluation
from training.flexibility.firm import firm_volume
from training.flexibility.history import known_at, select_days
from training.flexibility.quantiles import LEVELS
from training.flexibility.ranges import insufficient_history
from training.rolling_origin import Progress, rolling_origin

CONFIDENCES = (0.5, 0.8, 0.9, 0.95)
BID_COLUMNS = ["is_joint", "confidence", "is_energy_met", "is_power_met"]


@dataclass(frozen=True)
class FlexibilityBacktest:
    """The results of a back-test. Days that no fold could forecast are NaN."""

    totals: GroupHistory  # of the homes that were forecast
    quantiles_kwh: Floats  # of those homes: group x day x period x level
    evaluation: Evaluation  # of the homes that were later read
    bids: pd.DataFrame  # BID_COLUMNS


def backtest_flexibility(
    design: FlexibilityDesign,
    history: GroupHistory,
    to_forecast: GroupHistory,
    first: date,
    last: date,
    progress: Progress | None = None,
    *,
    lag_days: int,
    history_days: int,
    refit_days: int,
) -> FlexibilityBacktest | None:
    """Return a rolling-origin back-test, or None if no fold has enough history to be fitted.

    `history` covers the homes that were read, and `to_forecast` those that were forecast. Each
    fold has one fit, and each day's lags run to its own origin.
    """
    totals, actual = (select_days(each, first, last) for each in (to_forecast, history))
    forecast_kwh, scored_kwh = np.full((2, *totals.baseline_kwh.shape, len(LEVELS)), np.nan)
    is_event = np.zeros(totals.baseline_kwh.shape, bool)
    fit = None
    bids: list[tuple[bool, float, bool, bool]] = []
    for fold in rolling_origin(
        totals.first_day, last, lag_days=lag_days, refit_days=refit_days, progress=progress
    ):
        since = fold.first - history_days * DAY
        training = known_at(select_days(history, since, fold.first), fold.first, lag_days)
        if insufficient_history(training):
            continue
        fit, past = design.fit(training, lag_days), select_days(history, since, fold.last)
        days = slice(totals.index(fold.first), totals.index(fold.last) + 1)
        features = fit.features(past, fold.first, fold.last, to_forecast)
        forecast = fit.forecast(features, fit.terms.steps(features.totals))
        forecast_kwh[:, days] = forecast.quantiles_kwh()

        features = fit.features(past, fold.first, fold.last, past)
        steps = fit.terms.steps(features.totals)
        forecast, in_event = fit.forecast(features, steps), steps[steps["overlap"] > 0]
        scored_kwh[:, days] = forecast.quantiles_kwh()
        is_event[:, days] = step_mask(in_event, features.totals)
        for direction in fit.ranges.learned_directions:
            own = in_event[in_event["direction"] == direction]
            bids += _bids(forecast, features.totals, direction, own)
    if fit is None:
        return None
    scored = Evaluation(totals.groups, totals.first_day, scored_kwh, actual.actual_kwh, is_event)
    bid_table = pd.DataFrame(bids, columns=BID_COLUMNS)
    return FlexibilityBacktest(totals, forecast_kwh, scored, bid_table)


def _bids(
    forecast: GroupForecast, totals: GroupHistory, direction: str, steps: pd.DataFrame
) -> Iterator[tuple[bool, float, bool, bool]]:
    """Yield a bid at each confidence for each event's groups, alone and jointly.

    A forecast ends at midnight, so an event that crosses it makes a bid on each day.
    """
    for _, event in steps.groupby(["event_id", "day"]):
        day, periods = event["day"].iloc[0], np.unique(event["period"])
        baseline_kwh, groups = totals.baseline_kwh[:, day, periods], np.unique(event["group"])
        change_kwh = SIGNS[direction] * (totals.actual_kwh[:, day, periods] - baseline_kwh)
        groups = groups[np.isfinite(change_kwh[groups]).all(axis=1)]
        alone = list(groups[:, None])
        for members in [*alone, groups] if len(groups) > 1 else alone:
            total, delivered_kwh = forecast.total(members, day, periods), change_kwh[members].sum(0)
            for confidence in CONFIDENCES:
                bid = firm_volume(total, baseline_kwh[members].sum(axis=0), direction, confidence)
                is_energy_met = delivered_kwh.sum() >= bid.energy_kwh
                is_power_met = PERIODS_PER_HOUR * delivered_kwh.min() >= bid.power_kw
                yield len(members) > 1, confidence, is_energy_met, is_power_met
