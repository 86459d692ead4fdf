"""A linear regression for each unit, on its own lags and the weather.

    baseline = usual day + sum over k of b[unit, k] x term[k]

It follows section 6 of "CrowdFlex: Model Specification". `terms.py` defines the terms. Each
unit's coefficients are shrunk toward the portfolio's, and those toward `TYPICAL`.
"""

import json
from dataclasses import dataclass, field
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
from training.demand.model import days_with_readings, target_kwh, unit_chunks
from training.demand.terms import (
    MAX_LAG_DAYS,
    TERMS,
    RegressionTerms,
    TermBuilder,
    term_names,
    weather_steps,
)
from training.rolling_origin import check_lag

# Few enough unit-days at a time that their terms stay in the processor's cache.
CHUNK_UNIT_DAYS = 6000
CHUNK_UNITS = 128
# Neighbouring half hours are strongly correlated, so every third is enough as a target.
TARGET_STEP = 3
TARGET_SLOTS = slice(None, None, TARGET_STEP)
DAY_ROWS = CLOCK_SLOTS / TARGET_STEP
# In weighing units against each other, errors count as at least this share of the usual day.
MIN_ERROR_SHARE = 0.2
# Holds near zero the coefficient of a term that has hardly varied, such as a first hot day.
RIDGE = 1.0
# A small portfolio's coefficients would follow the few days of weather that all its homes share, so
# they are drawn toward these, or zero. They are round figures from fits to real portfolios.
TYPICAL = {"latest_days": 0.15, "latest_level": 0.2, "past_week": 0.5, "day_type": 0.35}
TYPICAL |= {"weekday": 0.3, "sun": 1.0, "past_clear_sky": -0.8}
TYPICAL_SHARE = 0.2  # they weigh as much as this share of one unit's rows
# Terms are collinear, so this share of the prior's diagonal is added to it.
DIAGONAL_SHARE = 0.3


@dataclass(frozen=True)
class RegressionFit:
    """The `pooled` coefficients, and the `own` coefficients of each of `unit_ids`."""

    lag_days: int
    half_life_days: float
    pooled: Floats  # term
    unit_ids: Texts
    own: Floats  # unit x term
    steps: dict[str, float] = field(default_factory=dict)  # as `weather_steps` gives them
    unused_terms: tuple[str, ...] = ()  # they have no weight, and so need not be worked out

    @property
    def terms(self) -> list[str]:
        return term_names(self.steps)

    def builder(self, panel: Panel, days: list[date]) -> TermBuilder:
        """Return what builds this fit's terms, for every clock slot of some of a panel's days."""
        terms = self.lag_days, self.half_life_days, self.steps, self.unused_terms
        return TermBuilder(panel, days, slice(None), *terms)

    def predict(self, panel: Panel, first: date, last: date) -> Floats:
        days = days_between(first, last)
        # One day more than the lags reach, for the weather of the day before.
        panel = panel.between(first - (MAX_LAG_DAYS + 1) * DAY, last)
        builder = self.builder(panel, days)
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
        table = pd.DataFrame(self.own, pd.Index(self.unit_ids, name="unit_id"), self.terms)
        table.to_parquet(folder / "coefficients.parquet")
        settings = {"lag_days": self.lag_days, "half_life_days": self.half_life_days}
        pooled = dict(zip(self.terms, self.pooled.tolist(), strict=True))
        saved = {**settings, "pooled": pooled, "steps": self.steps}
        (folder / "fit.json").write_text(json.dumps(saved, indent=2))


@dataclass(frozen=True)
class RegressionDesign:
    """A regression trained on `window_days`, whose prior weighs as much as `prior_days`."""

    name: str
    window_days: int
    half_life_days: float  # of the usual day's weights
    prior_days: float
    is_pooled: bool = True  # otherwise no unit's fit depends on another's readings
    unused_terms: tuple[str, ...] = ()  # a unit that is fitted alone gives these no weight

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
        # The weather alone decides the terms, so that every shard has the same.
        end = panel.first_day + (panel.kwh.shape[1] - 1) * DAY
        steps = weather_steps(panel.between(end - (self.window_days - 1) * DAY, end))
        typical = np.array([TYPICAL.get(name, 0) for name in term_names(steps)])
        if not (read_days := days_with_readings(panel)):
            # With nothing to train on, every baseline is the usual day.
            no_units, own = np.empty(0, object), np.empty((0, len(typical)))
            return RegressionFit(lag_days, self.half_life_days, 0 * typical, no_units, own, steps)
        last = read_days[-1] if self.is_pooled else end
        panel = panel.between(last - self.history_days * DAY, last)
        window = panel.between(last - (self.window_days - 1) * DAY, last)
        builder = TermBuilder(
            panel,
            window.days,
            TARGET_SLOTS,
            lag_days,
            self.half_life_days,
            steps,
            self.unused_terms,
        )

        def chunk_moments(units: slice) -> tuple[Floats, Floats, Floats]:
            terms, kwh = builder.make(units), target_kwh(window.select(units))
            usual = terms.usual_kwh.mT.reshape(len(kwh), -1)
            target = to_clock(kwh, window.days, panel.calendar)[..., TARGET_SLOTS]
            y = target.mT.reshape(usual.shape) - usual
            x = terms.departures_kwh.mT.reshape(len(kwh), len(typical), -1)
            return _moments(x, y, MIN_ERROR_SHARE * usual)

        parts = thread_map(chunk_moments, unit_chunks(panel, _chunk_units(window.days)))
        xx, xy, rows = map(np.concatenate, zip(*parts, strict=True))
        prior_rows = self.prior_days * DAY_ROWS
        if self.is_pooled:
            pull = TYPICAL_SHARE * self.window_days * DAY_ROWS * np.eye(len(typical))
            pooled = np.linalg.solve(xx.sum(axis=0) + pull, xy.sum(axis=0) + pull @ typical)
            by_unit = _solve_shrunk(xx, xy, rows, prior_rows, pooled)
        else:
            pooled, by_unit = 0 * typical, _solve_alone(xx, xy, rows, prior_rows)
        unused = () if self.is_pooled else self.unused_terms
        learned = pooled, panel.unit_ids, by_unit, steps, unused
        return RegressionFit(lag_days, self.half_life_days, *learned)

    def load(self, folder: Path) -> RegressionFit:
        saved = json.loads((folder / "fit.json").read_text())
        table = pd.read_parquet(folder / "coefficients.parquet")
        # A fit gives no weight to a term that was added after it was saved.
        terms = term_names(steps := saved.get("steps", {}))
        pooled = np.array([saved["pooled"].get(term, 0) for term in terms])
        ids, own = table.index.to_numpy(object), table.reindex(columns=terms, fill_value=0)
        settings = saved["lag_days"], saved["half_life_days"]
        return RegressionFit(*settings, pooled, ids, own.to_numpy(float), steps)


def _chunk_units(days: list[date]) -> int:
    return min(CHUNK_UNIT_DAYS // max(len(days), 1) + 1, CHUNK_UNITS)


def _moments(x: Floats, y: Floats, floor: Floats) -> tuple[Floats, Floats, Floats]:
    """Return each unit's X'X, X'y and count of rows with a y. `x` is unit x term x row.

    Each unit is divided by its mean of y^2 + floor^2, so that large units do not dominate the
    pooled fit. The floor (unit x row) stops a unit that never varies from dominating it instead.
    """
    is_used = np.isfinite(y)
    used_x, y = x * is_used[:, None].astype(x.dtype), np.where(is_used, y, 0)
    squares = np.where(is_used, y**2 + floor**2, 0).sum(axis=1, dtype=np.float64)
    rows = np.where(squares > 0, is_used.sum(axis=1), 0.0)
    weight = np.divide(rows, squares, out=np.zeros_like(rows), where=squares > 0)
    return used_x @ x.mT * weight[:, None, None], np.matvec(x, y) * weight[:, None], rows


def _solve_shrunk(xx: Floats, xy: Floats, rows: Floats, prior_rows: float, mean: Floats) -> Floats:
    """Return each unit's own coefficients, as unit x term.

    own = (X'X + P)^-1 (X'y + P mean), where P is the X'X of `prior_rows` rows of the
    typical unit. A unit with no rows of its own gets the pooled `mean` exactly.
    """
    typical, ridge = xx.sum(axis=0) / max(rows.sum(), 1), RIDGE * np.eye(len(mean))
    prior = prior_rows * (typical + DIAGONAL_SHARE * np.diag(np.diag(typical))) + ridge
    return np.linalg.solve(xx + prior, (xy + prior @ mean)[..., None])[..., 0]


def _solve_alone(xx: Floats, xy: Floats, rows: Floats, prior_rows: float) -> Floats:
    """Return as `_solve_shrunk`, with each unit shrunk toward zero by a prior of its own rows."""
    typical, identity = xx / rows.clip(1)[:, None, None], np.eye(xy.shape[1])
    prior = prior_rows * typical * (1 + DIAGONAL_SHARE * identity) + RIDGE * identity
    return np.linalg.solve(xx + prior, xy[..., None])[..., 0]
