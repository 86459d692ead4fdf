"""A generalised additive model that keeps only its significant terms."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import fdtrc

from features.arrays import Bools, Floats, Ints
from training.substations.families import Family
from training.substations.smoothing import PenalisedFit, choose_penalties, fit_penalised
from training.substations.splines import Spline

SIGNIFICANCE = 0.05
MIN_ROWS = 10
MAX_SPLINE_SIZE = 10
ROWS_PER_COEFFICIENT = 3  # GCV can chase noise when it has more freedom than this


@dataclass(frozen=True)
class Gam:
    family: Family
    splines: dict[str, Spline]  # the terms that were kept
    coefficients: Floats  # the intercept, then each spline's columns
    covariance: Floats
    scale: float
    residual_df: float
    gcv: float
    p_values: dict[str, float]  # in the final model, or in the last that had the term
    edf: dict[str, float]

    def predict(self, predictors: pd.DataFrame, level: float = 0.9) -> pd.DataFrame:
        """`value`, and the `low` and `high` between which a new response falls at that level."""
        columns = [
            spline.columns(predictors[name].to_numpy()) for name, spline in self.splines.items()
        ]
        design = np.column_stack([np.ones(len(predictors)), *columns])
        variance = self.scale + np.sum(design @ self.covariance * design, axis=1)
        value, low, high = self.family.predict(
            design @ self.coefficients, variance, self.residual_df, level
        )
        return pd.DataFrame({"value": value, "low": low, "high": high}, index=predictors.index)

    def to_data(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        splines = {name: _listed(vars(spline)) for name, spline in self.splines.items()}
        return _listed(vars(self)) | {"splines": splines}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Gam":
        splines = {name: Spline(**_arrayed(spline)) for name, spline in data["splines"].items()}
        return cls(**_arrayed(data) | {"family": Family(data["family"]), "splines": splines})


def fit_gam(predictors: pd.DataFrame, response: Floats, family: Family) -> Gam:
    """Drop the least significant term and smooth again, until all that remain are significant."""
    if len(response) < MIN_ROWS:
        raise ValueError(f"a model needs {MIN_ROWS} rows, and there are {len(response)}")
    values = {name: column.to_numpy() for name, column in predictors.items()}
    values = {name: column for name, column in values.items() if np.ptp(column) > 1e-9}
    size = 1 + len(response) // (ROWS_PER_COEFFICIENT * max(len(values), 1))
    splines = {name: Spline.through(values[name], min(size, MAX_SPLINE_SIZE)) for name in values}
    columns = {name: spline.columns(values[name]) for name, spline in splines.items()}

    p_values: dict[str, float] = {}
    while True:
        whole, term, is_bend, is_used = _design(list(columns.values()), len(response))
        design, term, is_bend = whole[:, is_used], term[is_used], is_bend[is_used]
        penalty = choose_penalties(design, response, family, term, is_bend)
        fit = fit_penalised(design, response, family, penalty)
        for number, name in enumerate(columns):
            without = fit_penalised(
                design[:, term != number], response, family, penalty[term != number]
            )
            p_values[name] = _f_test(fit, without, len(response))
        weakest = max(columns, key=p_values.__getitem__, default=None)
        if weakest is None or p_values[weakest] <= SIGNIFICANCE:
            break
        del columns[weakest]

    spread_out = np.eye(len(is_used))[:, is_used]
    return Gam(
        family=family,
        splines={name: splines[name] for name in columns},
        coefficients=spread_out @ fit.coefficients,
        covariance=fit.scale * spread_out @ fit.inverse @ spread_out.T,
        scale=fit.scale,
        residual_df=float(len(response) - fit.edf.sum()),
        gcv=fit.gcv,
        p_values=p_values,
        edf={name: float(fit.edf[term == number].sum()) for number, name in enumerate(columns)},
    )


def _design(blocks: list[Floats], rows: int) -> tuple[Floats, Ints, Bools, Bools]:
    """The columns; each one's term (-1 for the intercept); whether it is a bend; and is used.

    Shares that add up to one repeat each other. A line that earlier lines explain is not used.
    """
    design = np.column_stack([np.ones(rows), *blocks])
    term = np.repeat(range(-1, len(blocks)), [1, *(block.shape[1] for block in blocks)])
    is_bend = np.append(False, term[1:] == term[:-1])
    is_used = np.ones(len(term), bool)
    unexplained = np.abs(np.diag(np.linalg.qr(design[:, ~is_bend], "r")))
    is_used[~is_bend] = unexplained > 1e-4 * np.sqrt(rows)
    return design, term, is_bend, is_used


def _f_test(fit: PenalisedFit, without: PenalisedFit, rows: int) -> float:
    """The p-value of the deviance that a term removes. It pays for at least one degree."""
    df = max(fit.test_df - without.test_df, 1)
    ratio = max(without.deviance - fit.deviance, 0) / df / fit.scale
    return float(fdtrc(df, rows - fit.test_df, ratio))


def _listed(fields: dict[str, Any]) -> dict[str, Any]:
    return {k: v.tolist() if isinstance(v, np.ndarray) else v for k, v in fields.items()}


def _arrayed(fields: dict[str, Any]) -> dict[str, Any]:
    return {k: np.array(v) if isinstance(v, list) else v for k, v in fields.items()}
