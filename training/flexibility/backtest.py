"""Forecasts for past days, as they would have been made at the time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import pandas as pd

from features.calendar import DAY
from features.groups import GroupHistory
from training.flexibility.designs import FlexibilityDesign, FlexibilityFit
from training.flexibility.distribution import GroupForecast
from training.flexibility.history import between, known_at
from training.flexibility.ranges import shortfall
from training.rolling_origin import rolling_origin


@dataclass(frozen=True)
class FoldForecast:
    """The days that one fit forecast."""

    days: GroupHistory
    fit: FlexibilityFit
    steps: pd.DataFrame
    forecast: GroupForecast


def backtest_design(
    design: FlexibilityDesign,
    history: GroupHistory,
    ahead: GroupHistory,
    first: date,
    last: date,
    *,
    lag_days: int,
    history_days: int,
    refit_days: int,
) -> Iterator[tuple[FoldForecast, FoldForecast]]:
    """Each block has one fit, made at the origin of its first day; each day's lags run to its own.

    `history` covers the homes that were read, and `ahead` those that were forecast. Each block
    comes for both, `ahead` first. One with too little history is passed over.
    """
    first = max(first, history.first_day)
    for fold in rolling_origin(first, last, lag_days=lag_days, refit_days=refit_days):
        since = fold.first - history_days * DAY
        training = known_at(between(history, since, fold.first), fold.first, lag_days)
        if shortfall(training):
            continue
        fit, past = design.fit(training, lag_days), between(history, since, fold.last)
        forecast_homes = between(ahead, since, fold.last)
        yield _block(fit, past, forecast_homes, fold.first), _block(fit, past, past, fold.first)


def _block(
    fit: FlexibilityFit, history: GroupHistory, ahead: GroupHistory, first: date
) -> FoldForecast:
    conditions = fit.conditions(history, first, history.days[-1], ahead)
    steps = fit.terms.steps(conditions.days)
    return FoldForecast(conditions.days, fit, steps, fit.forecast(conditions, steps))
