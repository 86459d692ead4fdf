"""Baselines for past days, as they would have been made at the time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from features.arrays import Floats
from features.calendar import DAY, MAX_PERIODS, days_between
from features.panel import Panel, ReadingFlag
from training.demand.boosted import BoostedDesign, BoostedFit
from training.demand.model import DemandDesign, DemandFit, check_lag

MIN_DAYS = 7


def backtest_design(
    design: DemandDesign,
    panel: Panel,
    first: date,
    last: date,
    *,
    lag_days: int,
    refit_days: int,
) -> Floats:
    """`backtest_designs`, for one."""
    steps = {"lag_days": lag_days, "refit_every_days": refit_days}
    return backtest_designs([design], panel, first, last, None, **steps)[0]


def backtest_designs(
    designs: Sequence[DemandDesign],
    panel: Panel,
    first: date,
    last: date,
    on_days_done: Callable[[int], None] | None = None,
    *,
    lag_days: int,
    refit_days: int,
) -> list[Floats]:
    """Each design's out-of-sample baselines in kWh, unit x day x 50, from `first` to `last`.

    Each block of days has one fit, made at the origin of its first day; each day's lags run
    to its own origin. Days are NaN until the panel has a week of readings by their origin,
    and the first block starts there.
    """
    check_lag(lag_days)
    if refit_days < 1:
        raise ValueError(f"refit_every_days is {refit_days}: use 1 or more")
    shape = len(panel.unit_ids), len(days_between(first, last)), MAX_PERIODS
    forecasts = [np.full(shape, np.nan, np.float32) for _ in designs]
    read_days = np.flatnonzero(panel.flags.max(axis=(0, 2), initial=ReadingFlag.MISSING))
    if len(read_days) < MIN_DAYS:
        return forecasts
    earliest = max(first, panel.days[read_days[MIN_DAYS - 1]] + lag_days * DAY)
    for start in days_between(earliest, last)[::refit_days]:
        end = min(start + (refit_days - 1) * DAY, last)
        block = slice((start - first).days, (end - first).days + 1)
        fit: DemandFit | None = None
        for design, kwh in zip(designs, forecasts, strict=True):
            since = start - design.history_days * DAY
            if isinstance(design, BoostedDesign) and isinstance(fit, BoostedFit):
                fit = replace(fit, design=design)  # they differ only in their mix
            else:
                fit = design.fit(panel.between(since, start - lag_days * DAY), lag_days)
            kwh[:, block] = fit.predict(panel.between(since, end), start, end)
        if on_days_done:
            on_days_done(block.stop - block.start)
    return forecasts
