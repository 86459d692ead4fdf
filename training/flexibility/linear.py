"""Linear quantile regression, the model of section 6.9 of the CrowdFlex paper."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from scipy import stats

from features.arrays import Floats
from training.flexibility.inputs import Rows
from training.flexibility.quantiles import LEVELS, MEDIAN
from training.flexibility.response_terms import MAIN_TERMS, is_price_term
from training.flexibility.solve import SMOOTHING, hindsight, quantile_regression

PARAMS = {"shrinkage": 40.0, "smoothing": SMOOTHING}
# The sizes that coefficients are expected to have, which the penalties are measured against.
BACKGROUND_SCALE = 0.3
MIN_RESPONSE_SCALE = 0.03
BLOCK_DAYS = 3
FILE = "coefficients.parquet"


@dataclass(frozen=True)
class LinearQuantiles:
    coefficients: pd.DataFrame  # term x level

    @classmethod
    def fit(cls, rows: Rows) -> Self:
        terms, penalty = rows.terms.to_numpy(), _penalty(rows)
        is_rising = np.array([is_price_term(name) for name in rows.terms])
        fitted = quantile_regression(terms, rows.target[:, None], penalty, is_rising)
        unseen = rows.target + hindsight(terms, rows.target, penalty, rows.day // BLOCK_DAYS)
        errors = unseen[:, None] - terms @ fitted
        coefficients = pd.DataFrame(fitted, rows.terms.columns, [f"{p:.2f}" for p in LEVELS])
        for direction, name in MAIN_TERMS.items():
            coefficients.loc[name] = _widened(
                coefficients.loc[name].to_numpy(),
                rows.terms[name].to_numpy(),
                errors,
                rows.events[direction],
            )
        return cls(coefficients)

    def predict(self, rows: Rows) -> Floats:
        terms = rows.terms[self.coefficients.index]
        return np.asarray(terms.to_numpy() @ self.coefficients.to_numpy())

    def save(self, folder: Path) -> None:
        self.coefficients.to_parquet(folder / FILE)

    @classmethod
    def load(cls, folder: Path) -> Self:
        return cls(pd.read_parquet(folder / FILE))


def _penalty(rows: Rows) -> Floats:
    """For each term. The larger a direction's plain response, the more its details may differ."""
    names = rows.terms.columns
    scale = np.full(len(names), BACKGROUND_SCALE)
    for direction, name in MAIN_TERMS.items():
        during = rows.terms[name].to_numpy()
        response = abs(during @ rows.target) / max(during @ during, 1e-9)
        scale[names.str.startswith(direction)] = max(response, MIN_RESPONSE_SCALE)
    is_main = names.isin(["constant", *MAIN_TERMS.values()])
    return np.asarray(PARAMS["shrinkage"] * np.where(is_main, 0.001, 1) / scale**2)


def _widened(coefficients: Floats, during: Floats, errors: Floats, events: int) -> Floats:
    """A main response's coefficients, spread to cover an event that the fit has not seen.

    A fit explains its own few events too well, so the spread is fitted again to `errors` (row x
    level) made without them. A few events also understate the tails, hence Student's t.
    """
    is_event = during != 0
    if events < 2 or not is_event.any():
        return coefficients
    change = quantile_regression(
        during[is_event, None], errors[is_event], np.zeros(1), np.zeros(1, bool)
    )[0]
    spread = coefficients + change - (coefficients + change)[MEDIAN]
    tails = stats.t.ppf(LEVELS[-1], events - 1) / stats.norm.ppf(LEVELS[-1])
    return np.asarray(coefficients[MEDIAN] + tails * spread)
