"""A linear regression for each unit, on its own lags and the temperature.

    baseline = usual day + sum over k of b[unit, k] x term[k]

It follows section 6 of "CrowdFlex: Model Specification". `terms.py` defines the terms, and
`least_squares.py` shrinks each unit's coefficients toward the portfolio's.
"""

import json
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Floats, Texts
from features.calendar import CLOCK_SLOTS, DAY, MAX_PERIODS, days_between
from features.clock import to_clock, to_periods
from features.panel import Panel
from features.threads import thread_map
from training.demand.least_squares import Moments, moments, solve_alone, solve_shrunk
from training.demand.model import days_with_readings, target_kwh, unit_chunks
from training.demand.terms import MAX_LAG_DAYS, TERMS, RegressionTerms, TermBuilder
from training.rolling_origin import check_lag

# Few enough unit-days at a time that their terms stay in the processor's cache.
CHUNK_UNIT_DAYS = 6000
CHUNK_UNITS = 128
# Neighbouring half hours are strongly correlated, so every third is enough as a target.
TARGET_STEP = 3
TARGET_SLOTS = slice(None, None, TARGET_STEP)
# In weighing units against each other, errors count as at least this share of the usual day.
MIN_ERROR_SHARE = 0.2


@dataclass(frozen=True)
class RegressionFit:
    """The `pooled` coefficients, and the `own` coefficients of each of `unit_ids`."""

    lag_days: int
    half_life_days: float
    pooled: Floats  # term
    unit_ids: Texts
    own: Floats  # unit x term

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        days = days_between(first, last)
        # One day more than the lags reach, for the weather of the day before.
        panel = panel.between(first - (MAX_LAG_DAYS + 1) * DAY, last)
        builder = TermBuilder(panel, days, slice(None), self.lag_days, self.half_life_days)
        kwh = np.empty((len(panel.unit_ids), len(days), MAX_PERIODS), np.float32)

        def predict_chunk(units: slice) -> None:
            terms = builder.make(units)
            by_clock = self.by_clock(panel.unit_ids[units], terms)
            by_clock[(by_clock < 0) & ~terms.has_exported[..., None]] = 0
            kwh[units] = to_periods(by_clock, days, panel.calendar)

        thread_map(predict_chunk, unit_chunks(panel, _chunk_units(days)))
        return kwh

    def by_clock(self, unit_ids: Texts, terms: RegressionTerms) -> Floats:
        """Return kWh as unit x day x clock slot. A new unit takes the pooled coefficients."""
        coefficients = self._coefficients[[self._rows.get(each, -1) for each in unit_ids]]
        change_kwh = np.einsum("ut,utds->uds", coefficients, terms.departures_kwh)
        return np.asarray(terms.usual_kwh + change_kwh)

    @cached_property
    def _rows(self) -> dict[str, int]:
        return {unit_id: row for row, unit_id in enumerate(self.unit_ids)}

    @cached_property
    def _coefficients(self) -> Floats:
        return np.vstack([self.own, self.pooled]).astype(np.float32)

    def save(self, folder: Path) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        table = pd.DataFrame(self.own, pd.Index(self.unit_ids, name="unit_id"), list(TERMS))
        table.to_parquet(folder / "coefficients.parquet")
        settings = {
            "lag_days": self.lag_days,
            "half_life_days": self.half_life_days,
            "pooled": dict(zip(TERMS, self.pooled.tolist(), strict=True)),
        }
        (folder / "fit.json").write_text(json.dumps(settings, indent=2))


@dataclass(frozen=True)
class RegressionDesign:
    """A regression trained on `window_days`, whose prior weighs as much as `prior_days`."""

    name: str
    window_days: int
    half_life_days: float  # of the usual day's weights
    prior_days: float
    is_pooled: bool = True  # otherwise no unit's fit depends on another's readings

    @property
    def params(self) -> dict[str, float | int | str]:
        return {
            "family": "regression",
            "history_days": self.history_days,
            "window_days": self.window_days,
            "half_life_days": self.half_life_days,
            "prior_days": self.prior_days,
            "terms": ", ".join(TERMS),
        }

    @property
    def history_days(self) -> int:
        return self.window_days + MAX_LAG_DAYS + 1

    def fit(self, panel: Panel, lag_days: int) -> RegressionFit:
        check_lag(lag_days)
        if not (read_days := days_with_readings(panel)):
            # With nothing to train on, every baseline is the usual day.
            no_units, own = np.empty(0, object), np.empty((0, len(TERMS)))
            return RegressionFit(lag_days, self.half_life_days, np.zeros(len(TERMS)), no_units, own)
        last = read_days[-1] if self.is_pooled else panel.days[-1]
        panel = panel.between(last - self.history_days * DAY, last)
        window = panel.between(last - (self.window_days - 1) * DAY, last)
        builder = TermBuilder(panel, window.days, TARGET_SLOTS, lag_days, self.half_life_days)

        def chunk_moments(units: slice) -> Moments:
            terms, kwh = builder.make(units), target_kwh(window.select(units))
            usual = terms.usual_kwh.mT.reshape(len(kwh), -1)
            target = to_clock(kwh, window.days, panel.calendar)[..., TARGET_SLOTS]
            y = target.mT.reshape(usual.shape) - usual
            x = terms.departures_kwh.mT.reshape(len(kwh), len(TERMS), -1)
            return moments(x, y, MIN_ERROR_SHARE * usual)

        parts = thread_map(chunk_moments, unit_chunks(panel, _chunk_units(window.days)))
        solve = solve_shrunk if self.is_pooled else solve_alone
        pooled, by_unit = solve(parts, self.prior_days * CLOCK_SLOTS / TARGET_STEP)
        return RegressionFit(lag_days, self.half_life_days, pooled, panel.unit_ids, by_unit)

    def load(self, folder: Path) -> RegressionFit:
        settings = json.loads((folder / "fit.json").read_text())
        table = pd.read_parquet(folder / "coefficients.parquet")
        return RegressionFit(
            settings["lag_days"],
            settings["half_life_days"],
            np.array([settings["pooled"][term] for term in TERMS]),
            table.index.to_numpy(object),
            table[list(TERMS)].to_numpy(),
        )


def _chunk_units(days: list[date]) -> int:
    return min(CHUNK_UNIT_DAYS // max(len(days), 1) + 1, CHUNK_UNITS)
