"""The regulating-price model: every candidate structure is fitted, and one chosen on later data.

Section 4.1.1 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017). The
price is the spot price p plus a premium when the system is short, and less one when it is long:

    premium = b0 + b1 |p| + b2 |v| + b3 |p| |v|, for the volume v.

A structure is a subset of those terms. Unlike the thesis, each side is fitted by non-negative least
squares and on |p|, so that the premium is never negative and a larger imbalance never costs less.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from features.arrays import Floats, Ints
from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import Prices

# The volume is in MW, so that a model holds whatever the length of an interval.
TERMS = ("constant", "spot", "volume", "spot x volume")
SIDES = {"short": 1, "long": -1}
VALIDATION_SHARE = 0.25
MIN_INTERVALS = 20  # to fit each side


class TooFewPricesError(ValueError):
    """There is too little history to fit the model."""


@dataclass(frozen=True)
class PriceModel:
    """The fitted coefficients of the premium."""

    coefficients: Floats  # side x term

    def __str__(self) -> str:
        def premium(row: Floats) -> str:
            terms = [f"{c:.4g} x {term}" for c, term in zip(row, TERMS, strict=True) if c > 1e-12]
            return " + ".join(terms).replace(" x constant", "") or "0"

        sides = zip(SIDES, self.coefficients, strict=True)
        return "; ".join(f"{premium(row)} when {side}" for side, row in sides)

    def imbalance(self, prices: Prices) -> Imbalance:
        """Return the imbalance of `prices`, with the modelled premium."""
        spot = np.abs(prices.spot_per_mwh)
        short, long = (row[0] + row[1] * spot for row in self.coefficients)
        slopes = ((row[2] + row[3] * spot) / prices.hours for row in self.coefficients)
        mwh = np.where(np.isnan(spot), np.nan, prices.imbalance_mwh)
        return Imbalance(mwh, short, long, *slopes)

    def rmse(self, prices: Prices, rows: Ints | None = None) -> float:
        """Return the regulating price's RMSE per MWh, in `rows` or every regulated interval."""
        rows = np.flatnonzero(prices.is_regulated) if rows is None else rows
        modelled = self.imbalance(prices)[rows]
        errors = modelled.premium(modelled.mwh) - _premium(prices)[rows]
        return float(np.sqrt(np.mean(errors**2))) if len(rows) else np.nan


def select_price_model(history: Prices) -> tuple[PriceModel, pd.DataFrame]:
    """Return the structure that best predicts the last quarter of `history`, refitted to all of it.

    Also return every `structure` with its `validation_rmse`, the chosen one first.
    """
    rows = np.flatnonzero(history.is_regulated)
    training, validation = np.split(rows, [round(len(rows) * (1 - VALIDATION_SHARE))])
    indices = range(len(TERMS))
    structures = [list(terms) for size in indices for terms in combinations(indices, size + 1)]
    errors = np.array([_fit(history, training, s).rmse(history, validation) for s in structures])
    # Among equal errors the simplest structure comes first.
    ranks = np.argsort(errors.round(6), kind="stable")
    names = [" + ".join(TERMS[term] for term in structures[rank]) for rank in ranks]
    scores = pd.DataFrame({"structure": names, "validation_rmse": errors[ranks]})
    return _fit(history, rows, structures[ranks[0]]), scores


def _fit(prices: Prices, rows: Ints, terms: list[int]) -> PriceModel:
    spot, mw = np.abs(prices.spot_per_mwh), np.abs(prices.imbalance_mwh) / prices.hours
    columns = np.column_stack([np.ones_like(spot), spot, mw, spot * mw])[:, terms]
    coefficients = np.zeros((len(SIDES), len(TERMS)))
    for row, (side, sign) in enumerate(SIDES.items()):
        on_side = rows[np.sign(prices.imbalance_mwh[rows]) == sign]
        if len(on_side) < MIN_INTERVALS:
            raise TooFewPricesError(
                f"The price model needs {MIN_INTERVALS} intervals to learn from in which the "
                f"system was {side}, and has {len(on_side)}. Give a longer history with "
                "imbalance_mwh and imbalance_per_mwh."
            )
        coefficients[row, terms] = nnls(columns[on_side], _premium(prices)[on_side])[0]
    return PriceModel(coefficients)


def _premium(prices: Prices) -> Floats:
    gap = prices.imbalance_per_mwh - prices.spot_per_mwh
    return np.asarray(np.sign(prices.imbalance_mwh) * gap)
