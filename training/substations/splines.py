"""Thin plate regression splines in one variable (Wood, "Thin plate regression splines", 2003)."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import minimize

from features.arrays import Floats

MAX_KNOTS = 100
LOG_PENALTY_BOUNDS = (-9.0, 14.0)


@dataclass(frozen=True)
class Spline:
    """A line, which is never penalised, and bends whose roughness is their sum of squares."""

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
    bends = block_diag(*(np.arange(basis.shape[1])[:, None] > 0 for basis in bases)).astype(float)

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
