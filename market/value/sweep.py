"""What a market would save if a block of demand in every interval could shift.

Sections 4.2 and 4.3 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017).
This is the greedy method for blocks of one slice, with all of the scenarios advancing together.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints
from market.offers.batch import HOUR_S
from market.scheduling.greedy import GAIN_TOLERANCE
from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import Prices

# Whether a block may move earlier, and later.
DIRECTIONS = {"forward": (0, 1), "backward": (1, 0), "both": (1, 1)}


def scenario_grid(
    directions: Sequence[str], hours: Sequence[float], amounts_mw: Sequence[float]
) -> pd.DataFrame:
    """Return every combination of `direction`, `amount_mw` and `hours` of time flexibility."""
    grid = product(dict.fromkeys(directions), sorted(set(amounts_mw)), sorted(set(hours)))
    return pd.DataFrame(grid, columns=["direction", "amount_mw", "hours"])


def sweep(
    scenarios: pd.DataFrame, prices: Prices, objective: Imbalance | None, market: Imbalance | None
) -> pd.DataFrame:
    """Return each scenario's savings when blocks shift to lower `objective`, or else the spot cost.

    The saving is in the regulation cost of `market`, or else in spot cost. Its direct part is the
    volume avoided, at the old premium; its side effect comes from the change in the premium.
    """
    known = np.flatnonzero(np.isfinite(prices.spot_per_mwh if market is None else market.mwh))
    hours, spot = prices.hours[known], prices.spot_per_mwh[known]
    added_mwh, n_moved = _shift_blocks(
        scenarios, prices.start_s[known], hours, spot, objective and objective[known]
    )
    days, spot_saving = hours.sum() / 24, -added_mwh @ spot
    saving, parts = spot_saving, {}
    if market is not None:
        market = market[known]
        before, after = market.mwh, market.mwh + added_mwh
        saving = (market.cost(before) - market.cost(after)).sum(axis=1)
        avoided_mwh = np.abs(before) - np.abs(after)
        direct = avoided_mwh @ market.premium(before)
        parts = {
            "saving_pct": 100 * saving / (market.cost(before).sum() or np.nan),
            "direct_per_day": direct / days,
            "side_effect_per_day": (saving - direct) / days,
            "volume_saved_pct": 100 * avoided_mwh.sum(axis=1) / (np.abs(before).sum() or np.nan),
            "spot_saving_per_day": spot_saving / days,
        }
    return scenarios.assign(
        saving_per_day=saving / days,
        **parts,
        saving_per_mwh=saving / (scenarios["amount_mw"].to_numpy() * hours.sum()),
        moved_pct=100 * n_moved / len(known),
    )


def _shift_blocks(
    scenarios: pd.DataFrame, start_s: Ints, hours: Floats, spot: Floats, objective: Imbalance | None
) -> tuple[Floats, Floats]:
    """Return the MWh added, scenario x interval, and how many blocks each scenario moved."""
    directions = np.array([DIRECTIONS[name] for name in scenarios["direction"]])
    back_s, ahead_s = (directions * scenarios[["hours"]].to_numpy() * HOUR_S).T
    firsts = np.searchsorted(start_s, start_s - back_s.max())
    lasts = np.searchsorted(start_s, start_s + ahead_s.max(), "right")
    mw = scenarios["amount_mw"].to_numpy(float)
    added_mwh, n_moved = np.zeros((len(mw), len(start_s))), np.zeros(len(mw))
    for interval, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        window, source, block_mwh = slice(first, last), interval - first, mw * hours[interval]
        if objective is None:
            cost = block_mwh[:, None] * spot[window]
        else:
            local = objective[window]
            others_mwh = local.mwh + added_mwh[:, window]
            others_mwh[:, source] -= block_mwh
            cost = local.cost(others_mwh + block_mwh[:, None]) - local.cost(others_mwh)
        delay_s = start_s[window] - start_s[interval]
        is_allowed = (delay_s >= -back_s[:, None]) & (delay_s <= ahead_s[:, None])
        gain = np.where(is_allowed, cost[:, source, None] - cost, 0)
        max_gain = gain.max(axis=1)
        target = first + np.argmax(gain >= max_gain[:, None] - GAIN_TOLERANCE, axis=1)
        is_moved = max_gain > GAIN_TOLERANCE
        added_mwh[:, interval] -= block_mwh * is_moved
        added_mwh[np.arange(len(mw)), target] += block_mwh * is_moved
        n_moved += is_moved
    return added_mwh, n_moved
