"""The what-if study: choose a price model on earlier prices, and sweep the later ones."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import Prices, format_instant
from market.value.sweep import sweep
from storage.errors import BadInputError
from training.prices.regulating import PriceModel, TooFewPricesError, select_price_model

HELD_OUT_SHARE = 0.2
UPPER_BOUND = "An imbalance is only known afterwards, so a saving against it is an upper bound."


@dataclass(frozen=True)
class ValueStudy:
    """A row of savings for each scenario, and the price model's candidate structures."""

    objective: str
    rows: pd.DataFrame
    notes: list[str]
    structures: pd.DataFrame


def study(
    prices: Prices, scenarios: pd.DataFrame, objective: str | None, start_s: int | None, end_s: int
) -> ValueStudy:
    """Return the value of `scenarios` from `start_s` to `end_s`, which are seconds since 1970.

    With no start, the spot objective takes all of the prices, and the others the last fifth.
    """
    notes = []
    if objective is None:
        objective = "imbalance-cost" if prices.has_imbalance.any() else "spot"
        if objective == "spot":
            notes.append("The prices have no imbalance, so the value is in the spot market.")
    is_spot = objective == "spot"
    is_known = np.isfinite(prices.spot_per_mwh) if is_spot else prices.has_imbalance
    is_known &= prices.start_s < end_s
    starts_s = prices.start_s[is_known]
    if not len(starts_s) or (start_s is not None and start_s > starts_s[-1]):
        needed = "spot prices" if is_spot else "prices with imbalance_mwh and imbalance_per_mwh"
        raise BadInputError(f"There are no {needed} to value. Check the file, --from and --to.")
    if start_s is None:
        start_s = int(starts_s[0 if is_spot else int(len(starts_s) * (1 - HELD_OUT_SHARE))])
    valued = prices.during(start_s, end_s)
    days = prices.hours[is_known & (prices.start_s >= start_s)].sum() / 24
    dates = "from " + " to ".join(map(format_instant, starts_s[starts_s >= start_s][[0, -1]]))
    notes.append(f"Valued on {days:,.1f} days of prices, {dates}. Money is in their currency.")
    if is_spot:
        notes.append("Spot prices are taken as known, and as unmoved by the shifted demand.")
        return ValueStudy(objective, sweep(scenarios, valued, None, None), notes, pd.DataFrame())

    model, structures = _price_model(prices.during(starts_s[0], start_s), valued, notes)
    market, published = model.imbalance(valued), Imbalance.as_published(valued)
    modelled, paid = (np.nansum(each.cost(each.mwh)) / days for each in (market, published))
    notes += [
        f"Premium on the spot price, with volume in MW: {model}.",
        f"Its RMSE in the period is {model.rmse(valued):,.1f}; taking the spot price gives "
        f"{PriceModel(0 * model.coefficients).rmse(valued):,.1f}.",
        f"Regulation costs {modelled:,.0f} a day by the model, and {paid:,.0f} as published.",
        UPPER_BOUND,
    ]
    imbalance = market if objective == "imbalance-cost" else Imbalance.by_volume(valued)
    return ValueStudy(objective, sweep(scenarios, valued, imbalance, market), notes, structures)


def _price_model(
    history: Prices, valued: Prices, notes: list[str]
) -> tuple[PriceModel, pd.DataFrame]:
    try:
        return select_price_model(history)
    except TooFewPricesError:
        notes.append("Too few prices come before the period, so the model is fitted within it.")
    try:
        return select_price_model(valued)
    except TooFewPricesError as error:
        raise BadInputError(f"{error} Or use --objective spot.") from None
