"""Demand forecasts for past days, as they would have been made at the time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from features.arrays import Floats
from features.calendar import DAY, MAX_PERIODS, days_between
from features.panel import Panel
from training.demand.boosted import BoostedDesign, BoostedFit
from training.demand.model import DemandDesign, DemandFit, days_with_readings
from training.demand.regression import RegressionDesign
from training.rolling_origin import Progress, rolling_origin

MIN_DAYS = 7


def backtest_design(
    design: DemandDesign, panel: Panel, first: date, last: date, *, lag_days: int, refit_days: int
) -> Floats:
    """Return `backtest_designs` for one design."""
    [kwh] = backtest_designs([design], panel, first, last, lag_days=lag_days, refit_days=refit_days)
    return kwh


def backtest_designs(
    designs: Sequence[DemandDesign],
    panel: Panel,
    first: date,
    last: date,
    progress: Progress | None = None,
    *,
    lag_days: int,
    refit_days: int,
    is_blend_daily: bool = False,
    on_fit: Callable[[str, DemandFit], None] = lambda name, fit: None,
) -> list[Floats]:
    """Return each design's out-of-sample forecasts in kWh, as unit x day x period.

    Each fold has one fit, and each day's lags run to its own origin. Days are NaN until the panel
    has a week of readings by their origin, and the first fold starts there. `on_fit` sees each fit.
    If `is_blend_daily`, a blend keeps its trees for the fold, but fits its regression each day.
    """
    shape = len(panel.unit_ids), len(days_between(first, last)), MAX_PERIODS
    forecasts = [np.full(shape, np.nan, np.float32) for _ in designs]
    read_days = days_with_readings(panel)
    if len(read_days) < MIN_DAYS:
        return forecasts
    shares = sorted({each.regression_share for each in designs if isinstance(each, BoostedDesign)})
    earliest = max(first, read_days[MIN_DAYS - 1] + lag_days * DAY)
    for fold in rolling_origin(
        earliest, last, lag_days=lag_days, refit_days=refit_days, progress=progress
    ):
        days = slice((fold.first - first).days, (fold.last - first).days + 1)
        # Boosted designs with the same regression and features share their trees and their work.
        boosted: dict[tuple[RegressionDesign, bool], BoostedFit] = {}
        blends: dict[tuple[RegressionDesign, bool], list[Floats]] = {}
        for design, kwh in zip(designs, forecasts, strict=True):
            since = fold.first - design.history_days * DAY
            training = panel.between(since, fold.train_through)
            if isinstance(design, BoostedDesign):
                if (key := (design.regression, design.has_user_features)) not in boosted:
                    boosted[key] = design.fit(training, lag_days)
                fit: DemandFit = replace(boosted[key], design=design)
            else:
                fit = design.fit(training, lag_days)
            on_fit(design.name, fit)
            known = panel.between(since, fold.last)
            if is_blend_daily and isinstance(fit, BoostedFit) and fit.design.regression_share:
                kwh[:, days] = np.hstack([_refitted_kwh(fit, known, day) for day in fold.days])
            elif isinstance(design, BoostedDesign):
                if key not in blends:
                    blends[key] = boosted[key].predict_blends(known, fold.first, fold.last, shares)
                kwh[:, days] = blends[key][shares.index(design.regression_share)]
            else:
                kwh[:, days] = fit.predict(known, fold.first, fold.last)
    return forecasts


def _refitted_kwh(fit: BoostedFit, panel: Panel, day: date) -> Floats:
    """Return a day's forecast by the fit's trees, and a regression fitted at that day's origin."""
    design, lag_days = fit.design.regression, fit.regression.lag_days
    training = panel.between(day - design.history_days * DAY, day - lag_days * DAY)
    return fit.with_regression(design.fit(training, lag_days)).predict(panel, day, day)
