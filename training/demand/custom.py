"""A user's scikit-learn regressor as a demand design, on a table of plainly named inputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from features.arrays import Floats
from features.calendar import CLOCK_SLOTS, DAY, MAX_PERIODS, days_between
from features.clock import to_clock, to_periods
from features.panel import Panel, ReadingFlag
from training.demand.model import unit_chunks
from training.demand.terms import MAX_LAG_DAYS, TERMS, TermBuilder

# It takes the table, which also has `unit_id` and `date`, and gives a number for each row.
Feature = Callable[[pd.DataFrame], Any]
WINDOW_DAYS, HALF_LIFE_DAYS = 90, 14
MAX_UNITS, CHUNK_UNITS = 100, 100


@dataclass(frozen=True)
class CustomDesign:
    name: str
    estimator: Any
    features: Mapping[str, Feature]
    history_days: int = WINDOW_DAYS + MAX_LAG_DAYS + 1

    @property
    def params(self) -> dict[str, float | int | str]:
        return {"family": type(self.estimator).__name__}

    def fit(self, panel: Panel, lag_days: int) -> "CustomFit":
        panel = panel.select(
            np.sort(np.random.default_rng(0).permutation(len(panel.unit_ids))[:MAX_UNITS])
        )
        window = panel.between(panel.days[-1] - (WINDOW_DAYS - 1) * DAY, panel.days[-1])
        is_target = (window.flags == ReadingFlag.METERED) & ~window.is_event_day[:, :, None]
        kwh = to_clock(np.where(is_target, window.kwh, np.nan), window.days, panel.calendar).ravel()
        table = self.inputs(panel, window.days, lag_days)
        is_row = np.isfinite(kwh + table["usual_kwh"].to_numpy())
        fitted = clone(self.estimator).fit(table[is_row], kwh[is_row]) if is_row.any() else None
        return CustomFit(self, fitted, lag_days)

    def load(self, folder: Path) -> "CustomFit":
        raise NotImplementedError("A user's model is back-tested, and never stored.")

    def inputs(self, panel: Panel, days: list[date], lag_days: int) -> pd.DataFrame:
        """A row for each unit, day and clock slot. Only `usual_kwh` is ever NaN."""
        terms = TermBuilder(panel, days, slice(None), lag_days, HALF_LIFE_DAYS).make(slice(None))
        unit, day, slot = np.indices(terms.usual_kwh.shape).reshape(3, -1)
        table = pd.DataFrame(
            {
                "usual_kwh": terms.usual_kwh.ravel(),
                **{name: terms.departures_kwh[:, at].ravel() for at, name in enumerate(TERMS)},
                "hour": slot * 24 / CLOCK_SLOTS,
                "is_working": np.array([panel.calendar.is_working(each) for each in days])[day],
            }
        )
        named = table.assign(unit_id=panel.unit_ids[unit], date=pd.DatetimeIndex(days)[day])
        return table.assign(**{name: feature(named) for name, feature in self.features.items()})


@dataclass(frozen=True)
class CustomFit:
    design: CustomDesign
    estimator: Any
    lag_days: int

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        days = days_between(first, last)
        kwh = np.full((len(panel.unit_ids), len(days), MAX_PERIODS), np.nan, np.float32)
        for units in unit_chunks(panel, CHUNK_UNITS):
            table = self.design.inputs(panel.select(units), days, self.lag_days)
            by_clock, has_history = (
                np.full(len(table), np.nan),
                table["usual_kwh"].notna().to_numpy(),
            )
            if has_history.any() and self.estimator is not None:
                by_clock[has_history] = self.estimator.predict(table[has_history])
            kwh[units] = to_periods(
                by_clock.reshape(-1, len(days), CLOCK_SLOTS), days, panel.calendar
            )
        return kwh

    def save(self, folder: Path) -> None:
        raise NotImplementedError("A user's model is back-tested, and never stored.")
