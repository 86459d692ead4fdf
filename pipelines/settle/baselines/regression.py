"""The demand regression as a settlement baseline, fitted on each unit's own readings alone.

The daily job pools its units, but then a new customer would move everyone else's payment.
"""

from dataclasses import replace
from datetime import date
from functools import lru_cache

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY
from features.clock import to_periods
from features.panel import Panel
from market.baselines import Baseline, EventWindow, Meters
from market.baselines.method import BaselineMethod, DayUse, DayUses, MethodInput
from training.demand.designs import DESIGNS
from training.demand.model import unit_chunks
from training.demand.regression import RegressionDesign, RegressionFit
from training.demand.terms import MAX_LAG_DAYS, TERMS, TermBuilder

REGRESSIONS = {name: d for name, d in DESIGNS.items() if isinstance(d, RegressionDesign)}
CHUNK_UNITS = 128
PRIOR_DAYS = 10


def regression_method(name: str, lag_days: int, *, explains: bool) -> BaselineMethod:
    """Return the method that fits the named design at each day's forecast origin."""
    design = replace(REGRESSIONS[name], is_pooled=False, prior_days=PRIOR_DAYS)

    @lru_cache(maxsize=2)  # a day's events share its fit
    def for_day(meters: Meters, day: date) -> Baseline:
        panel = meters.panel.between(day - design.history_days * DAY, day)
        fit = design.fit(panel.between(panel.first_day, day - lag_days * DAY), lag_days)
        periods = meters.calendar.periods(day)
        kwh = fit.predict(panel, day, day)[:, 0, :periods]
        if not explains:
            return Baseline(kwh)
        terms = {name: part[:, :periods] for name, part in _terms(fit, panel, day).items()}
        terms["floor_at_zero"] = np.where(kwh == 0, -sum(terms.values()), 0)
        return Baseline(kwh, *_uses(panel, day, lag_days), terms)

    def rule(meters: Meters, day: date, window: EventWindow) -> Baseline:
        """Return the unit's usual day, recent days counting most, plus the terms of its
        regression.
        """
        return for_day(meters, day)

    text = "worked out from the weather and your own earlier days, the latest counting most"
    needs = (MethodInput.WEATHER,)
    return BaselineMethod(name, rule, design.history_days, needs=needs, customer_text=text)


def _terms(fit: RegressionFit, panel: Panel, day: date) -> dict[str, Floats]:
    """Return each term's contribution to the day's baseline, in kWh as unit x period."""
    panel = panel.between(day - (MAX_LAG_DAYS + 1) * DAY, day)
    builder = TermBuilder(panel, [day], slice(None), fit.lag_days, fit.half_life_days)
    rows = pd.Index(fit.unit_ids).get_indexer(pd.Index(panel.unit_ids))
    coefficients = np.vstack([fit.own, fit.pooled])[rows]
    chunks = []
    for units in unit_chunks(panel, CHUNK_UNITS):
        terms = builder.make(units)
        weighted = coefficients[units, :, None] * terms.departures_kwh[:, :, 0]
        chunks.append(np.concatenate([terms.usual_kwh, weighted], axis=1))
    by_term = np.concatenate(chunks)
    return {
        name: to_periods(by_term[:, [index]], [day], panel.calendar)[:, 0]
        for index, name in enumerate(["usual_day", *TERMS])
    }


def _uses(panel: Panel, day: date, lag_days: int) -> tuple[list[date], DayUses]:
    """Return the days behind the usual day. One with gaps is used for the periods that it has."""
    history = panel.between(day - MAX_LAG_DAYS * DAY, day - DAY)
    uses = np.where(history.flags.any(axis=2), DayUse.USED, DayUse.MISSING_READINGS).astype(
        np.uint8
    )
    uses[history.is_event_day] = DayUse.EVENT_DAY
    uses[:, np.array(history.days) > day - lag_days * DAY] = DayUse.TOO_RECENT
    return history.days, uses
