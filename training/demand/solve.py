"""Many small least-squares fits at once, each drawn toward the fit of them all."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats

# Keeps a system solvable when a term never varies; that term's coefficient is then zero.
JITTER = 1e-6


@dataclass(frozen=True)
class Moments:
    """X'X and X'y for each unit, over its mean squared y so that large units do not dominate."""

    xx: Floats  # unit x term x term
    xy: Floats  # unit x term
    rows: Floats  # unit


def moments(x: Floats, y: Floats, is_used: Bools) -> Moments:
    """From x (unit x term x row) and y (unit x row), over the rows in use."""
    x, y = x * is_used[:, None], np.where(is_used, y, 0)
    rows = is_used.sum(axis=1).astype(np.float64)
    xx = (x @ x.mT).astype(np.float64)
    xy = (x @ y[..., None])[..., 0].astype(np.float64)
    yy = np.square(y).sum(axis=1, dtype=np.float64)
    weight = np.divide(rows, yy, out=np.zeros_like(yy), where=yy > 0)
    return Moments(xx * weight[:, None, None], xy * weight[:, None], rows * (yy > 0))


def solve_shrunk(parts: list[Moments], prior_rows: float) -> tuple[Floats, Floats]:
    """The pooled coefficients (term) and each unit's own (unit x term)."""
    xx = np.concatenate([part.xx for part in parts])
    xy = np.concatenate([part.xy for part in parts])
    rows = max(sum(part.rows.sum() for part in parts), 1)
    typical = xx.sum(axis=0) / rows
    ridge = np.diag(np.diag(typical) + JITTER)
    pooled = np.linalg.solve(xx.sum(axis=0) + 48 * ridge, xy.sum(axis=0))
    prior = prior_rows * (typical + 0.01 * ridge)
    own = np.linalg.solve(xx + prior, (xy + prior @ pooled)[..., None])[..., 0]
    return pooled, own
