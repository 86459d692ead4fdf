"""Many small least-squares fits at once, each shrunk toward the pooled fit."""

from dataclasses import astuple, dataclass

import numpy as np

from features.arrays import Floats

# Holds near zero the coefficient of a term that has hardly varied, such as a first hot day.
RIDGE = 1.0
# Terms are collinear, so this share of the prior's diagonal is added to it.
DIAGONAL_SHARE = 0.3


@dataclass(frozen=True)
class Moments:
    """The sufficient statistics of each unit's fit: X'X, X'y and the number of rows."""

    xx: Floats  # unit x term x term
    xy: Floats  # unit x term
    rows: Floats  # unit


def moments(x: Floats, y: Floats, floor: Floats) -> Moments:
    """Return the moments of x (unit x term x row) and y (unit x row), without rows of NaN y.

    Each unit is divided by its mean of y^2 + floor^2, so that large units do not dominate the
    pooled fit. The floor (unit x row) stops a unit that never varies from dominating it instead.
    """
    is_used = np.isfinite(y)
    used_x, y = x * is_used[:, None].astype(x.dtype), np.where(is_used, y, 0)
    squares = np.where(is_used, y**2 + floor**2, 0).sum(axis=1, dtype=np.float64)
    rows = np.where(squares > 0, is_used.sum(axis=1), 0.0)
    weight = np.divide(rows, squares, out=np.zeros_like(rows), where=squares > 0)
    return Moments(used_x @ x.mT * weight[:, None, None], np.matvec(x, y) * weight[:, None], rows)


def solve_shrunk(parts: list[Moments], prior_rows: float) -> tuple[Floats, Floats]:
    """Return the pooled coefficients (term), and each unit's own (unit x term).

    own = (X'X + P)^-1 (X'y + P pooled), where P is the X'X of `prior_rows` rows of the
    typical unit. A unit with no rows of its own gets the pooled coefficients exactly.
    """
    xx = np.concatenate([part.xx for part in parts])
    xy = np.concatenate([part.xy for part in parts])
    ridge = RIDGE * np.eye(xy.shape[1])
    pooled = np.linalg.solve(xx.sum(axis=0) + ridge, xy.sum(axis=0))
    typical = xx.sum(axis=0) / max(sum(part.rows.sum() for part in parts), 1)
    prior = prior_rows * (typical + DIAGONAL_SHARE * np.diag(np.diag(typical))) + ridge
    own = np.linalg.solve(xx + prior, (xy + prior @ pooled)[..., None])[..., 0]
    return pooled, own


def solve_alone(parts: list[Moments], prior_rows: float) -> tuple[Floats, Floats]:
    """Return as `solve_shrunk`, with each unit shrunk toward zero by a prior from its own rows."""
    xx, xy, rows = (np.concatenate(each) for each in zip(*map(astuple, parts), strict=True))
    typical, identity = xx / rows.clip(1)[:, None, None], np.eye(xy.shape[1])
    prior = prior_rows * typical * (1 + DIAGONAL_SHARE * identity) + RIDGE * identity
    return np.zeros(xy.shape[1]), np.linalg.solve(xx + prior, xy[..., None])[..., 0]
