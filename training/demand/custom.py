"""A user's scikit-learn regressor as a demand design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, MAX_PERIODS, PERIOD_HOURS, days_between
from features.clock import to_clock, to_periods
from features.panel import Panel
from training.demand.model import sample_units, target_kwh, unit_chunks
from training.demand.terms import FIRST_TERMS, MAX_LAG_DAYS, TERMS, TermBuilder

# Takes the feature table, with `unit_id` and `date` added, and returns a number for each row.
Feature = Callable[[pd.DataFrame], Any]
WINDOW_DAYS, HALF_LIFE_DAYS = 90, 14
MAX_UNITS, CHUNK_UNITS = 100, 100


@dataclass(frozen=True)
class CustomDesign:
    """One `estimator` for all units, on the regression's terms and the user's `features`."""

    name: str
    estimator: Any
    features: Mapping[str, Feature]
    history_days: int = WINDOW_DAYS + MAX_LAG_DAYS + 1

    def fit(self, panel: Panel, lag_days: int) -> "CustomFit":
        table, kwh = self.training_rows(panel, lag_days)
        if table.empty:
            return CustomFit(self, None, lag_days)
        estimator = clone(self.estimator, safe=False)
        estimator.fit(table, kwh)
        return CustomFit(self, estimator, lag_days)

    def training_rows(self, panel: Panel, lag_days: int) -> tuple[pd.DataFrame, Floats]:
        """Return the features and the metered kWh of a sample of units, on the latest days."""
        panel = sample_units(panel, MAX_UNITS, np.random.default_rng(0))
        window = panel.between(panel.days[-1] - (WINDOW_DAYS - 1) * DAY, panel.days[-1])
        kwh = to_clock(target_kwh(window), window.days, panel.calendar).ravel()
        table = self.feature_table(panel, window.days, lag_days)
        is_row = np.isfinite(kwh + table["usual_kwh"].to_numpy())
        return table[is_row], kwh[is_row]

    def feature_table(self, panel: Panel, days: list[date], lag_days: int) -> pd.DataFrame:
        """Return a row for each unit, day and clock slot. Only `usual_kwh` is ever NaN."""
        builder = TermBuilder(panel, days, slice(None), lag_days, HALF_LIFE_DAYS, steps={})
        terms = builder.make(slice(None))
        unit, day, slot = np.indices(terms.usual_kwh.shape).reshape(3, -1)
        columns = {name: terms.departures_kwh[:, index].ravel() for index, name in enumerate(TERMS)}
        # Estimators that users have trained refuse a new column, so the sun joins the usual day.
        usual_kwh = terms.usual_kwh.ravel() + columns["sun"]
        columns = {name: columns[name] for name in FIRST_TERMS}
        table = pd.DataFrame({"usual_kwh": usual_kwh, **columns}).assign(
            hour=slot * PERIOD_HOURS,
            is_working=np.array([panel.calendar.is_working(each) for each in days])[day],
        )
        keyed = table.assign(unit_id=panel.unit_ids[unit], date=pd.DatetimeIndex(days)[day])
        return table.assign(**{name: feature(keyed) for name, feature in self.features.items()})


@dataclass(frozen=True)
class CustomFit:
    """A user's trained regressor. `estimator` is None if there was nothing to train on."""

    design: CustomDesign
    estimator: Any
    lag_days: int

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        days = days_between(first, last)
        kwh = np.full((len(panel.unit_ids), len(days), MAX_PERIODS), np.nan, np.float32)
        for units in unit_chunks(panel, CHUNK_UNITS):
            table = self.design.feature_table(panel.select(units), days, self.lag_days)
            has_history = table["usual_kwh"].notna().to_numpy()
            if has_history.any() and self.estimator is not None:
                by_clock = np.full((len(kwh[units]), len(days), CLOCK_SLOTS), np.nan)
                by_clock.ravel()[has_history] = self.estimator.predict(table[has_history])
                kwh[units] = to_periods(by_clock, days, panel.calendar)
        return kwh
