"""Thin plate regression splines in one variable (Wood, "Thin plate regression splines", 2003)."""

from dataclasses import dataclass

import numpy as np

from features.arrays import Floats

MAX_KNOTS = 100


@dataclass(frozen=True)
class Spline:
    """A line, which is never penalised, and bends whose roughness is their sum of squares."""

    centre: float
    spread: float
    knots: Floats
    bends: Floats  # knot x bend

    @classmethod
    def through(cls, values: Floats, size: int) -> "Spline":
        """`size` counts the constant and the line, so a size of 2 has no bends."""
        centre, spread = float(values.mean()), float(values.std())
        knots = np.unique(((values - centre) / spread).round(3))
        if len(knots) > MAX_KNOTS:
            knots = knots[np.linspace(0, len(knots) - 1, MAX_KNOTS).round().astype(int)]
        if min(size, len(knots)) <= 2:
            return cls(centre, spread, knots[:1], np.zeros((1, 0)))
        roughness = _kernel(knots, knots)
        strength, shapes = np.linalg.eigh(roughness)
        shapes = shapes[:, np.argsort(-np.abs(strength))[:size]]
        # Bends hold no constant and no line, so the curve runs on straight beyond the knots.
        lines = np.column_stack([np.ones(len(knots)), knots])
        shapes = shapes @ np.linalg.qr(shapes.T @ lines, "complete")[0][:, 2:]
        strength, rotation = np.linalg.eigh(shapes.T @ roughness @ shapes)
        return cls(centre, spread, knots, shapes @ rotation / np.sqrt(strength))

    def columns(self, values: Floats) -> Floats:
        """Row x (the line, then each bend)."""
        scaled = (values - self.centre) / self.spread
        return np.column_stack([scaled, _kernel(scaled, self.knots) @ self.bends])


def _kernel(values: Floats, knots: Floats) -> Floats:
    return np.asarray(np.abs(values[:, None] - knots) ** 3 / 12)
