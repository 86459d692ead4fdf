"""Prequential forecasts: each day is first predicted, and only then learned from."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import chain

import numpy as np
from scipy.special import expit

from features.arrays import Bools, Floats, Ints
from features.devices.usage import DeviceUsage
from training.devices.calibration import fit_calibration, log_odds
from training.devices.starts.examples import Predict, is_in_use, shape_of
from training.devices.starts.scores import best_threshold
from training.rolling_origin import Progress, rolling_origin

VALIDATION_DAYS = 56
L2_PENALTY = 3.0


@dataclass(frozen=True)
class StartForecasts:
    days: Ints
    probability: Floats  # device x day x period, calibrated
    threshold: Floats  # for each day, the one with the best F1 on its validation days
    started: Bools  # device x day x period
    is_forecast: Bools  # device x day: it had run before
    is_scored: Bools  # device x day: and it was in use, and its meter was read


def backtest_starts(
    fit: Callable[[DeviceUsage], Predict],
    usage: DeviceUsage,
    first: int,
    last: int,
    refit_days: int,
    progress: Progress | None = None,
) -> StartForecasts:
    """Forecast the days from `first` to `last`, all of which `usage` must cover.

    Each fit is calibrated, and its threshold chosen, on the forecasts of the `VALIDATION_DAYS`
    before it, which were made without seeing those days.
    """
    opening = max(first - VALIDATION_DAYS, 0)
    days = np.arange(opening, last + 1)
    raw, probability = np.zeros((2, *shape_of(usage, days)), np.float32)
    threshold = np.ones(len(days))
    started = usage.starts[:, days] > 0
    is_forecast = np.isfinite(usage.idle_days(days))
    is_scored = is_in_use(usage, days) & usage.is_read[:, days]

    folds = partial(rolling_origin, lag_days=usage.lag_days, refit_days=refit_days)
    validation = folds(usage.date(opening), usage.date(first - 1))
    for fold in chain(validation, folds(usage.date(first), usage.date(last), progress=progress)):
        begin, known = usage.number(fold.first), usage.number(fold.train_through)
        block = (days >= begin) & (days <= usage.number(fold.last))
        predict = fit(usage.through(max(known, 0)))
        raw[:, block] = log_odds(predict(usage, days[block]))
        if begin < first:
            continue
        is_validation = is_scored & (days <= known) & (days > known - VALIDATION_DAYS)
        odds, happened = raw[is_validation].ravel(), started[is_validation].ravel()
        terms = np.column_stack([np.ones(len(odds)), odds])
        shift, stretch = fit_calibration(terms, happened, odds, L2_PENALTY)
        probability[:, block] = expit(shift + (1 + stretch) * raw[:, block])
        threshold[block] = best_threshold(
            happened, expit(shift + (1 + stretch) * odds).astype(np.float32)
        )
    asked = days >= first
    by_device = (each[:, asked] for each in (started, is_forecast, is_scored))
    return StartForecasts(days[asked], probability[:, asked], threshold[asked], *by_device)
