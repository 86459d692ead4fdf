"""A linear regression for each unit, on its own lags and the weather.

    baseline = usual day + sum over k of b[unit, k] x term[k]

It follows section 6 of "CrowdFlex: Model Specification". `terms.py` defines the terms. Each
unit's coefficients are shrunk toward the portfolio's, and those toward `TYPICAL`.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from features.arrays import Floats, Texts
from features.calendar import CLOCK_SLOTS, DAY, MAX_PERIODS, days_between
from features.clock import to_periods
from features.panel import Panel
from features.threads import thread_map
from training.demand.model import days_with_readings, unit_chunks
from training.demand.moments import TARGET_STEP, Moments, TrainingWindow
from training.demand.terms import (
    MAX_LAG_DAYS,
    TERMS,
    RegressionTerms,
    TermBuilder,
    chunk_units,
    term_names,
    weather_steps,
)
from training.rolling_origin import check_lag

DAY_ROWS = CLOCK_SLOTS / TARGET_STEP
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

        thread_map(predict_chunk, unit_chunks(panel, chunk_units(days)))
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

    def fit(
        self,
        panel: Panel,
        lag_days: int,
        moments_of: Callable[[TrainingWindow], Moments] = TrainingWindow.moments,
    ) -> RegressionFit:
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
        first = last - (self.window_days - 1) * DAY
        window = TrainingWindow(
            panel, first, lag_days, self.half_life_days, steps, self.unused_terms
        )
        xx, xy, rows = _weighted(moments_of(window))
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


def _weighted(moments: Moments) -> tuple[Floats, Floats, Floats]:
    """Return each unit's X'X, X'y and count of rows with a y.

    Each unit is divided by its mean of y^2 + floor^2, so that large units do not dominate the
    pooled fit. The floor stops a unit that never varies from dominating it instead.
    """
    rows = np.where(moments.squares > 0, moments.rows, 0.0)
    weight = np.divide(rows, moments.squares, out=np.zeros_like(rows), where=rows > 0)
    return moments.xx * weight[:, None, None], moments.xy * weight[:, None], rows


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
