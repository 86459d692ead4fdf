"""Play the plans that were made at plug-in against the sessions that really followed."""

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints, percent
from features.calendar import CLOCK_SLOTS
from market.offers.batch import HOUR_S, PERIOD_S, to_seconds
from market.scheduling.prices import Prices, overlap
from market.scheduling.spot import fill_cheapest
from market.value.replay import error_charge

PERIODS = 2 * CLOCK_SLOTS  # of each session that are replayed
SHORT_KWH = 0.01
# Each day's purchase is the mean load of so many days before it, at the same time of day.
PURCHASE_DAYS = 14


def session_metrics(sessions: pd.DataFrame, is_paused: Bools, prices: Prices) -> dict[str, float]:
    """Return the savings, the charges for forecast error, and how many cars left charged.

    `sessions` has `start`, `end`, `kwh` and the `hours` of charging, at constant power. Energy that
    a car misses saves nothing. Perfect foresight takes the cheapest periods of each stay.
    """
    start_s, end_s = (to_seconds(sessions[name])[:, None] for name in ("start", "end"))
    edges_s = start_s + -start_s % PERIOD_S + PERIOD_S * np.arange(-1, PERIODS)
    kwh, power_kw = sessions["kwh"].to_numpy(), (sessions["kwh"] / sessions["hours"]).to_numpy()
    possible_kwh = np.diff(edges_s.clip(start_s, end_s)) / HOUR_S * power_kw[:, None]
    # The minutes before the first whole period follow that period.
    is_paused = np.hstack([is_paused[:, :1], is_paused])
    is_paused = np.pad(is_paused, [(0, 0), (0, PERIODS - is_paused.shape[1])])
    unmoved, moved = (
        np.diff(np.minimum(each.cumsum(axis=1), kwh[:, None]), prepend=0)
        for each in (possible_kwh, possible_kwh * ~is_paused)
    )
    period = (edges_s[:, :-1] - edges_s.min()) // PERIOD_S
    grid_s = edges_s.min() + PERIOD_S * np.arange(period.max() + 1)
    shares = overlap(grid_s, grid_s + PERIOD_S, prices.edges_s)
    price = np.nan_to_num(shares @ prices.import_per_mwh)[period] / 1000
    kwh, cost = unmoved.sum(axis=1), (unmoved * price).sum(axis=1)
    missed_kwh = kwh - moved.sum(axis=1)
    realised = (cost * (1 - missed_kwh / kwh) - (moved * price).sum(axis=1)).sum()
    best = cost.sum() - (fill_cheapest(price, possible_kwh, kwh, kwh) * price).sum()
    is_charged = prices.start_s < start_s.max()
    is_charged &= prices.has_imbalance | ~prices.has_imbalance.any()
    charge, unmoved_charge = (
        error_charge(_error_mwh(period, each) @ shares * is_charged, prices)
        for each in (moved, unmoved)
    )
    net, is_short = realised - np.fmax(0, charge - unmoved_charge), missed_kwh > SHORT_KWH
    return {
        "realised": realised,
        "charge": charge,
        "charge_unmoved": unmoved_charge,
        "saving": net,
        "perfect": best,
        "share_pct": percent(net, best),
        "of_spot_cost_pct": percent(net, cost.sum()),
        "asked_pct": 100 * (np.abs(moved - unmoved).sum(axis=1) > SHORT_KWH).mean(),
        "charged_pct": 100 * (1 - is_short.mean()),
        "missed_pct": 100 * missed_kwh.sum() / kwh.sum(),
    }


def _error_mwh(period: Ints, kwh: Floats) -> Floats:
    """Return each period's load less its purchase, which is made from data to two days before."""
    load = pd.Series(np.bincount(period.ravel(), kwh.ravel()) / 1000)
    lagged = [load.shift(CLOCK_SLOTS * (2 + days)) for days in range(PURCHASE_DAYS)]
    return (load - pd.concat(lagged, axis=1).mean(axis=1)).fillna(0).to_numpy()
