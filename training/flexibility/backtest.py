"""Forecasts for past days, as they would have been made at the time."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import pandas as pd

from features.calendar import DAY, days_between
from features.groups import GroupHistory
from training.flexibility.designs import FlexibilityDesign, FlexibilityFit
from training.flexibility.distribution import GroupForecast
from training.flexibility.history import between, known_at
from training.flexibility.ranges import shortfall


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
    for start in days_between(max(first, history.first_day), last)[::refit_days]:
        since, end = start - history_days * DAY, min(start + (refit_days - 1) * DAY, last)
        known = known_at(between(history, since, start), start, lag_days)
        if shortfall(known):
            continue
        fit = design.fit(known, lag_days)
        past = between(history, since, end)
        yield _block(fit, past, between(ahead, since, end), start), _block(fit, past, past, start)


def _block(
    fit: FlexibilityFit, history: GroupHistory, ahead: GroupHistory, first: date
) -> FoldForecast:
    conditions = fit.conditions(history, first, history.days[-1], ahead)
    steps = fit.terms.steps(conditions.days)
    return FoldForecast(conditions.days, fit, steps, fit.forecast(conditions, steps))
