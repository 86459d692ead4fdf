"""Elexon's BL01 baseline as a forecast: the benchmark for other designs, and the fallback."""

import json
from dataclasses import asdict, dataclass
from datetime import date
from pathlib import Path

import numpy as np

from features.arrays import Floats
from features.calendar import DAY, MAX_PERIODS, days_between
from features.clock import to_periods
from features.lags import Lags, clean_kwh
from features.panel import Panel
from market.baselines.bl01 import WINDOW_DAYS, bl01, mean_of_days
from training.demand.model import unit_chunks
from training.rolling_origin import check_lag

CHUNK_UNITS = 1000


@dataclass(frozen=True)
class Bl01Fit:
    """BL01, extended to the units for which the rule gives no forecast.

    A unit with too few eligible days takes the mean of those that it has. With none, it takes the
    mean of all its readings outside event days.
    """

    lag_days: int

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        days = days_between(first, last)
        kwh = np.empty((len(panel.unit_ids), len(days), MAX_PERIODS), np.float32)
        for units in unit_chunks(panel, CHUNK_UNITS):
            for index, day in enumerate(days):
                kwh[units, index] = self._predict_day(panel.select(units), day)
        return kwh

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "fit.json").write_text(json.dumps(asdict(self)))

    def _predict_day(self, panel: Panel, day: date) -> Floats:
        known = panel.between(day - WINDOW_DAYS * DAY, day - self.lag_days * DAY)
        baseline = bl01(known, day, self.lag_days)
        kwh, has_few = baseline.kwh, ~baseline.has_enough_days
        kwh[has_few] = mean_of_days(known.select(has_few), baseline.is_shortlisted[has_few], day)
        has_none = baseline.is_shortlisted.sum(axis=1) == 0
        if has_none.any():
            equal_weights = np.ones((1, len(known.days)), np.float32)
            mean_kwh = Lags(clean_kwh(known.select(has_none))).mean(equal_weights)
            kwh[has_none] = to_periods(mean_kwh, [day], panel.calendar)[:, 0]
        return kwh


@dataclass(frozen=True)
class Bl01Design:
    """BL01, which has nothing to train."""

    name: str = "bl01"
    history_days: int = WINDOW_DAYS

    @property
    def params(self) -> dict[str, float | int | str]:
        return {"family": "bl01", "history_days": self.history_days}

    def fit(self, panel: Panel, lag_days: int) -> Bl01Fit:
        check_lag(lag_days)
        return Bl01Fit(lag_days)

    def load(self, folder: Path) -> Bl01Fit:
        return Bl01Fit(**json.loads((folder / "fit.json").read_text()))
