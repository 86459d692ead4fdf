"""A linear regression for each home, on its own earlier days and the temperature.

After section 6 of "CrowdFlex: Model Specification".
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
from features.panel import Panel, ReadingFlag
from training.demand.least_squares import Moments, moments, solve_alone, solve_shrunk
from training.demand.model import check_lag, over_chunks
from training.demand.terms import MAX_LAG_DAYS, TERMS, RegressionTerms, TermBuilder

# Few enough unit-days at a time that their terms stay in the processor's cache.
CHUNK_UNIT_DAYS = 6000
CHUNK_UNITS = 128
# Neighbouring half hours tell much the same story, so every third is enough as a target.
TARGET_STEP = 3
TARGET_SLOTS = slice(None, None, TARGET_STEP)
# In weighing units against each other, errors count as at least this share of the usual day.
MIN_ERROR_SHARE = 0.2


@dataclass(frozen=True)
class RegressionFit:
    lag_days: int
    half_life_days: float
    pooled: Floats  # term
    unit_ids: Texts
    own: Floats  # unit x term

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        days = days_between(first, last)
        # One day more than the lags reach, for the weather of the day before.
        panel = panel.between(first - (MAX_LAG_DAYS + 1) * DAY, last)
        maker = TermBuilder(panel, days, slice(None), self.lag_days, self.half_life_days)
        kwh = np.empty((len(panel.unit_ids), len(days), MAX_PERIODS), np.float32)

        def fill(units: slice) -> None:
            terms = maker.make(units)
            by_clock = self.by_clock(panel.unit_ids[units], terms)
            by_clock[(by_clock < 0) & ~terms.has_exported[..., None]] = 0
            kwh[units] = to_periods(by_clock, days, panel.calendar)

        over_chunks(fill, panel, _chunk_units(days))
        return kwh

    def by_clock(self, unit_ids: Texts, terms: RegressionTerms) -> Floats:
        """Unit x day x clock slot. A unit that the fit has not seen takes the pooled row."""
        coefficients = self._coefficients[[self._rows.get(each, -1) for each in unit_ids]]
        return np.asarray(
            terms.usual_kwh + np.einsum("ut,utds->uds", coefficients, terms.departures_kwh)
        )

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
    name: str
    window_days: int
    half_life_days: float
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
        read_days = np.flatnonzero(panel.flags.max(axis=(0, 2), initial=ReadingFlag.MISSING))
        if not len(read_days):
            return self._unlearned(lag_days)
        last = panel.days[read_days[-1] if self.is_pooled else -1]
        panel = panel.between(last - self.history_days * DAY, last)
        window = panel.between(last - (self.window_days - 1) * DAY, last)
        maker = TermBuilder(panel, window.days, TARGET_SLOTS, lag_days, self.half_life_days)

        def moments_of(units: slice) -> Moments:
            terms = maker.make(units)
            is_target = (window.flags[units] == ReadingFlag.METERED) & ~window.is_event_day[
                units, :, None
            ]
            kwh = np.where(is_target, window.kwh[units], np.nan)
            usual = terms.usual_kwh.mT.reshape(len(kwh), -1)
            target = to_clock(kwh, window.days, panel.calendar)[..., TARGET_SLOTS]
            y = target.mT.reshape(usual.shape) - usual
            x = terms.departures_kwh.mT.reshape(len(kwh), len(TERMS), -1)
            return moments(x, y, MIN_ERROR_SHARE * usual)

        parts = over_chunks(moments_of, panel, _chunk_units(window.days))
        solve = solve_shrunk if self.is_pooled else solve_alone
        pooled, own = solve(parts, self.prior_days * CLOCK_SLOTS / TARGET_STEP)
        return RegressionFit(lag_days, self.half_life_days, pooled, panel.unit_ids, own)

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

    def _unlearned(self, lag_days: int) -> RegressionFit:
        """With nothing to learn from, every baseline is the usual day."""
        no_units, own = np.empty(0, object), np.empty((0, len(TERMS)))
        return RegressionFit(lag_days, self.half_life_days, np.zeros(len(TERMS)), no_units, own)


def _chunk_units(days: list[date]) -> int:
    return min(CHUNK_UNIT_DAYS // max(len(days), 1) + 1, CHUNK_UNITS)
