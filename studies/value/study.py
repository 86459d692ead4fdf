"""The what-if study: choose a price model on earlier prices, and sweep the later ones."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import Prices, shown
from market.value.sweep import sweep
from storage.errors import BadInputError
from studies.schedule_files import UPPER_BOUND
from training.prices.regulating import PriceModel, TooFewPricesError, select_price_model

HELD_OUT_SHARE = 0.2


@dataclass(frozen=True)
class ValueStudy:
    objective: str
    rows: pd.DataFrame
    notes: list[str]
    structures: pd.DataFrame = field(default_factory=pd.DataFrame)


def study(
    prices: Prices, scenarios: pd.DataFrame, objective: str | None, start: int | None, end: int
) -> ValueStudy:
    """Value `scenarios` from `start` to `end`, in seconds.

    With no start, spot takes all the prices, and an imbalance the last fifth.
    """
    notes = []
    if objective is None:
        objective = "imbalance-cost" if prices.has_imbalance.any() else "spot"
        if objective == "spot":
            notes.append("The prices have no imbalance, so the value is in the spot market.")
    is_spot = objective == "spot"
    is_known = np.isfinite(prices.spot_per_mwh) if is_spot else prices.has_imbalance
    starts = prices.edges[:-1][is_known & (prices.edges[:-1] < end)]
    if not len(starts) or (start is not None and start > starts[-1]):
        needed = "spot prices" if is_spot else "prices with imbalance_mwh and imbalance_per_mwh"
        raise BadInputError(f"There are no {needed} to value. Check the file, --from and --to.")
    if start is None:
        start = int(starts[0 if is_spot else int(len(starts) * (1 - HELD_OUT_SHARE))])
    period = prices.during(start, end)
    days = (
        prices.hours[is_known & (prices.edges[:-1] >= start) & (prices.edges[:-1] < end)].sum() / 24
    )
    notes.append(
        f"Valued on {days:,.1f} days of prices, from {shown(starts[starts >= start][0])} "
        f"to {shown(starts[-1])}. Money is in their currency."
    )
    if is_spot:
        notes.append("Spot prices are taken as known, and as unmoved by the shifted demand.")
        return ValueStudy(objective, sweep(scenarios, period, None, None), notes)

    model, structures = _price_model(prices.during(starts[0], start), period, notes)
    cost, published = model.imbalance(period), Imbalance.as_published(period)
    modelled, paid = (np.nansum(each.cost(each.mwh)) / days for each in (cost, published))
    notes += [
        f"Premium on the spot price, with volume in MW: {model}.",
        f"Its RMSE in the period is {model.rmse(period):,.1f}; taking the spot price gives "
        f"{PriceModel(0 * model.coefficients).rmse(period):,.1f}.",
        f"Regulation costs {modelled:,.0f} a day by the model, and {paid:,.0f} as published.",
        UPPER_BOUND,
    ]
    imbalance = cost if objective == "imbalance-cost" else Imbalance.by_volume(period)
    return ValueStudy(objective, sweep(scenarios, period, imbalance, cost), notes, structures)


def _price_model(
    history: Prices, period: Prices, notes: list[str]
) -> tuple[PriceModel, pd.DataFrame]:
    try:
        return select_price_model(history)
    except TooFewPricesError:
        notes.append("Too few prices come before the period, so the model is fitted within it.")
    try:
        return select_price_model(period)
    except TooFewPricesError as error:
        raise BadInputError(f"{error} Or use --objective spot.") from None
