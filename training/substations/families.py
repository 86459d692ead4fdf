"""How a response scatters about its additive predictor."""

from enum import StrEnum

import numpy as np
from scipy import stats

from features.arrays import Bools, Floats


class Family(StrEnum):
    GAUSSIAN = "gaussian"
    LOG_GAUSSIAN = "log-gaussian"  # the response's logarithm is Gaussian
    GAMMA = "gamma"  # with a log link

    def admits(self, response: Floats) -> Bools:
        return np.asarray(np.isfinite(response) & ((response > 0) | (self is Family.GAUSSIAN)))

    def link(self, response: Floats) -> Floats:
        return response if self is Family.GAUSSIAN else np.log(response)

    def predict(
        self, linear: Floats, variance: Floats, residual_df: float, level: float
    ) -> tuple[Floats, Floats, Floats]:
        """A new response and its interval. `variance` is the scale plus that of `linear`."""
        tail = (1 - level) / 2
        reach = stats.t.isf(tail, residual_df) * np.sqrt(variance)
        if self is Family.GAUSSIAN:
            return linear, linear - reach, linear + reach
        value = np.exp(linear)
        if self is Family.LOG_GAUSSIAN:
            return value, np.exp(linear - reach), np.exp(linear + reach)
        # Widened as Student's t widens a normal, since the scale is itself an estimate.
        shape = (stats.norm.isf(tail) / reach) ** 2
        low, high = (stats.gamma.ppf(q, shape) / shape for q in (tail, 1 - tail))
        return value, value * np.minimum(low, 1), value * np.maximum(high, 1)
