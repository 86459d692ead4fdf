"""A generalised additive model (GAM) that keeps only its significant terms.

    link(response) = intercept + a spline of each predictor

statsmodels fits and tests the model. The splines are those of Wood, "Thin plate regression splines"
(2003), which it lacks. The result is kept as plain arrays, so it is stored without a pickle.
"""

from dataclasses import dataclass
from enum import StrEnum
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from scipy.optimize import minimize
from statsmodels.gam.generalized_additive_model import GLMGam
from statsmodels.gam.smooth_basis import GenericSmoothers, UnivariateGenericSmoother
from statsmodels.genmod import families

from features.arrays import Floats

MAX_KNOTS = 100
LOG_PENALTY_BOUNDS = (-9.0, 14.0)

SIGNIFICANCE = 0.05
TAIL = (1 - 0.9) / 2  # outside each end of the 90% prediction interval
MIN_ROWS = 10
MAX_SPLINE_SIZE = 10
ROWS_PER_COEFFICIENT = 3  # GCV can chase noise when it has more freedom than this
JITTER = 1e-6  # added to the response, because statsmodels refuses a perfect fit


@dataclass(frozen=True)
class Spline:
    """An unpenalised line, and bends whose roughness is their sum of squares."""

    centre: float
    spread: float
    knots: Floats
    bends: Floats  # knot x bend

    @classmethod
    def fit(cls, values: Floats, size: int) -> "Spline":
        """Return a spline for these values. `size` counts the constant, the line and the bends."""
        centre, spread = float(values.mean()), float(values.std())
        knots = np.unique(((values - centre) / spread).round(3))
        if len(knots) > MAX_KNOTS:
            knots = knots[np.linspace(0, len(knots) - 1, MAX_KNOTS).round().astype(int)]
        if min(size, len(knots)) <= 2:
            return cls(centre, spread, knots[:1], np.zeros((1, 0)))
        roughness = _kernel(knots, knots)
        eigenvalues, vectors = np.linalg.eigh(roughness)
        vectors = vectors[:, np.argsort(-np.abs(eigenvalues))[:size]]
        # Bends hold no constant and no line, so the curve runs on straight beyond the knots.
        lines = np.column_stack([np.ones(len(knots)), knots])
        vectors = vectors @ np.linalg.qr(vectors.T @ lines, "complete")[0][:, 2:]
        eigenvalues, rotation = np.linalg.eigh(vectors.T @ roughness @ vectors)
        return cls(centre, spread, knots, vectors @ rotation / np.sqrt(eigenvalues))

    def basis(self, values: Floats) -> Floats:
        """Return the basis at these values, with columns for the line and then each bend."""
        scaled = (values - self.centre) / self.spread
        return np.column_stack([scaled, _kernel(scaled, self.knots) @ self.bends])


def choose_penalties(bases: list[Floats], response: Floats) -> Floats:
    """Return the penalty on each basis's bends that minimises GCV = n RSS / (n - edf)^2.

    This is done here, with an exact gradient, because `GLMGam.select_penweight` takes 3 s for six
    terms and 135 rows, against 0.01 s, and leave-one-out on that many needs some 5,000 calls.
    """
    design, rows = np.hstack(bases), len(response)
    gram = design.T @ design
    # Column x term: 1 where the column is one of that term's bends.
    bends = np.repeat(np.eye(len(bases)), [basis.shape[1] for basis in bases], axis=0)
    bends[bends.argmax(axis=0)] = 0

    def log_gcv(log_penalties: Floats) -> tuple[float, Floats]:
        penalty = bends @ np.exp(log_penalties)
        inverse = np.linalg.inv(gram + np.diag(penalty))
        coefficients, influence = inverse @ (design.T @ response), inverse @ gram
        rss, free = np.sum((response - design @ coefficients) ** 2), rows - np.trace(influence)
        rss_slope = 2 * inverse @ (penalty * coefficients) * penalty * coefficients
        edf_slope = -penalty * np.sum(influence * inverse, axis=1)
        # Scaled like a log likelihood, so that the first step is of a useful size.
        return rows * np.log(rss / free**2), rows * (rss_slope / rss + 2 * edf_slope / free) @ bends

    start, bounds = np.zeros(len(bases)), [LOG_PENALTY_BOUNDS] * len(bases)
    best = minimize(log_gcv, start, jac=True, bounds=bounds, options={"gtol": 0.01})
    return np.asarray(np.exp(best.x))


def _kernel(values: Floats, knots: Floats) -> Floats:
    return np.asarray(np.abs(values[:, None] - knots) ** 3 / 12)


class Family(StrEnum):
    """The distribution of a response about its additive predictor."""

    GAUSSIAN = "gaussian"
    LOG_GAUSSIAN = "log-gaussian"  # the response's logarithm is Gaussian
    GAMMA = "gamma"  # with a log link

    def link(self, response: Floats) -> Floats:
        return response if self is Family.GAUSSIAN else np.log(response)


@dataclass(frozen=True)
class Gam:
    """A fitted model. Its fields' names, and those of its splines, are the keys of stored files."""

    family: Family
    splines: dict[str, Spline]  # the terms that were kept
    coefficients: Floats  # the intercept, then each spline's columns
    covariance: Floats
    scale: float
    residual_df: float
    gcv: float
    p_values: dict[str, float]  # in the final model, or in the last that had the term
    edf: dict[str, float]  # each kept term's effective degrees of freedom

    def predict(self, predictors: pd.DataFrame) -> pd.DataFrame:
        """Return each row's `value`, and the `low` and `high` of its 90% prediction interval."""
        bases = [spline.basis(predictors[name].to_numpy()) for name, spline in self.splines.items()]
        design = np.column_stack([np.ones(len(predictors)), *bases])
        variance = self.scale + np.sum(design @ self.covariance * design, axis=1)
        margin = stats.t.isf(TAIL, self.residual_df) * np.sqrt(variance)
        linear = design @ self.coefficients
        value, low, high = linear, linear - margin, linear + margin
        if self.family is not Family.GAUSSIAN:
            value, low, high = np.exp([value, low, high])
        if self.family is Family.GAMMA:
            # Widened as Student's t widens a normal, since the scale is itself an estimate.
            shape = (stats.norm.isf(TAIL) / margin) ** 2
            low = value * np.minimum(stats.gamma.ppf(TAIL, shape) / shape, 1)
            high = value * np.maximum(stats.gamma.ppf(1 - TAIL, shape) / shape, 1)
        return pd.DataFrame({"value": value, "low": low, "high": high}, index=predictors.index)

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Gam":
        """Return the model whose fields were stored, with each array as a list."""
        splines = {name: Spline(**_arrays(spline)) for name, spline in fields["splines"].items()}
        typed: dict[str, Any] = {"family": Family(fields["family"]), "splines": splines}
        return cls(**_arrays(fields) | typed)


def fit_gam(predictors: pd.DataFrame, response: Floats, family: Family) -> Gam:
    """Return the model left by dropping the least significant term until all are significant."""
    rows = len(response)
    response = response + JITTER * np.random.default_rng(0).random(rows)
    values = {name: predictors[name].to_numpy() for name in predictors.columns}
    values = {name: column for name, column in values.items() if np.ptp(column) > 1e-9}
    size = min(1 + rows // (ROWS_PER_COEFFICIENT * max(len(values), 1)), MAX_SPLINE_SIZE)
    splines = {name: Spline.fit(column, size) for name, column in values.items()}
    intercept = np.ones((rows, 1))
    bases = {name: spline.basis(values[name]) for name, spline in splines.items()}

    # Shares that add up to one are collinear, so one that earlier predictors explain is dropped.
    lines = np.hstack([intercept, *(basis[:, :1] for basis in bases.values())])
    is_new = np.abs(np.diag(np.linalg.qr(lines, "r")))[1:] > 1e-4 * np.sqrt(rows)
    terms = [name for name, keep in zip(bases, is_new, strict=True) if keep]
    p_values = dict.fromkeys(bases, 1.0)
    while True:
        fit = _fit([intercept, *(bases[name] for name in terms)], response, family)
        for number, name in enumerate(terms, 1):
            p_values[name] = fit.test_significance(number).pvalue.item()
        weakest = max(terms, key=p_values.__getitem__, default=None)
        if weakest is None or p_values[weakest] <= SIGNIFICANCE:
            break
        terms.remove(weakest)

    edf = np.diag(fit.normalized_cov_params @ fit.model.exog.T @ fit.model.exog)
    return Gam(
        family=family,
        splines={name: splines[name] for name in terms},
        coefficients=fit.params,
        covariance=fit.cov_params(),
        scale=fit.scale,
        residual_df=rows - edf.sum(),
        gcv=rows * fit.deviance / (rows - edf.sum()) ** 2,
        p_values=p_values,
        edf={name: edf[fit.model.smoother.mask[n]].sum() for n, name in enumerate(terms, 1)},
    )


def _fit(bases: list[Floats], response: Floats, family: Family) -> Any:
    """Return statsmodels' results. The first column of each basis is not penalised.

    A Gamma's penalties are chosen on the logarithm of the response, whose variance is constant.
    """
    penalties = [np.diag(np.arange(basis.shape[1]) > 0).astype(float) for basis in bases]
    smoothers = [
        UnivariateGenericSmoother(basis[:, 0], basis, None, None, penalty, f"term{number}")
        for number, (basis, penalty) in enumerate(zip(bases, penalties, strict=True))
    ]
    is_gamma, linked = family is Family.GAMMA, family.link(response)
    return GLMGam(
        response if is_gamma else linked,
        smoother=GenericSmoothers(np.column_stack([each.x for each in smoothers]), smoothers),
        alpha=choose_penalties(bases, linked) / 2,  # statsmodels doubles each penalty
        family=families.Gamma(families.links.Log()) if is_gamma else families.Gaussian(),
    ).fit(tol=1e-4, use_t=True)


def _arrays(fields: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(each) if isinstance(each, list) else each for key, each in fields.items()}
