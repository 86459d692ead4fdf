"""What a market would save if a block of demand in every interval could move.

Sections 4.2 and 4.3 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017).
This is the greedy method for blocks of one slice, with all of the scenarios advancing together.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from market.scheduling.greedy import TIE
from market.scheduling.imbalance import Imbalance
from market.scheduling.prices import HOUR, Prices

# Whether a block may move earlier, and later.
DIRECTIONS = {"forward": (0, 1), "backward": (1, 0), "both": (1, 1)}


def scenarios_of(
    directions: Sequence[str], hours: Sequence[float], amounts_mw: Sequence[float]
) -> pd.DataFrame:
    every = [list(dict.fromkeys(directions)), sorted(set(amounts_mw)), sorted(set(hours))]
    names = ["direction", "amount_mw", "hours"]
    return pd.MultiIndex.from_product(every, names=names).to_frame(index=False)


def sweep(
    scenarios: pd.DataFrame, prices: Prices, objective: Imbalance | None, cost: Imbalance | None
) -> pd.DataFrame:
    """Move the blocks to lessen `objective`, or with none the spot cost, and value the moves.

    With `cost`, the saving is in regulation cost at its prices. Without, it is in spot cost.
    Sums of money and energy are for a day.
    """
    rows = np.flatnonzero(np.isfinite(prices.spot_per_mwh if cost is None else cost.mwh))
    hours, spot = prices.hours[rows], prices.spot_per_mwh[rows]
    added, moved = _move_blocks(
        scenarios, prices.edges[rows], hours, spot, objective and objective[rows]
    )
    days, spot_saving = hours.sum() / 24, -added @ spot
    flexible_mwh = scenarios["amount_mw"].to_numpy() * hours.sum()
    if cost is None:
        saving = {"saving_per_day": spot_saving / days}
        total = spot_saving
    else:
        cost = cost[rows]
        before, after = cost.mwh, cost.mwh + added
        total = (cost.cost(before) - cost.cost(after)).sum(axis=1)
        direct = (np.abs(before) - np.abs(after)) @ cost.premium(before)
        saving = {
            "saving_per_day": total / days,
            "saving_pct": _percent(total, cost.cost(before).sum()),
            "direct_per_day": direct / days,
            "side_effect_per_day": (total - direct) / days,
            "volume_saved_pct": _percent(
                (np.abs(before) - np.abs(after)).sum(axis=1), np.abs(before).sum()
            ),
            "spot_saving_per_day": spot_saving / days,
        }
    return scenarios.assign(
        **saving, saving_per_mwh=total / flexible_mwh, moved_pct=100 * moved / len(rows)
    )


def _move_blocks(
    scenarios: pd.DataFrame, start: Ints, hours: Floats, spot: Floats, objective: Imbalance | None
) -> tuple[Floats, Floats]:
    """Scenario x interval: the demand added. And how many blocks each scenario moved."""
    ways = np.array([DIRECTIONS[name] for name in scenarios["direction"]])
    back, ahead = (ways * scenarios[["hours"]].to_numpy() * HOUR).T
    firsts = np.searchsorted(start, start - back.max())
    lasts = np.searchsorted(start, start + ahead.max(), "right")
    mw, every = scenarios["amount_mw"].to_numpy(float), np.arange(len(scenarios))
    added, moved = np.zeros((len(scenarios), len(start))), np.zeros(len(scenarios))
    for at, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
        near, own, block = slice(first, last), at - first, mw * hours[at]
        if objective is None:
            placing = block[:, None] * spot[near]
        else:
            local = objective[near]
            without = local.mwh + added[:, near]
            without[:, own] -= block
            placing = local.cost(without + block[:, None]) - local.cost(without)
        delay = start[near] - start[at]
        is_allowed: Bools = (delay >= -back[:, None]) & (delay <= ahead[:, None])
        gain = np.where(is_allowed, placing[:, own, None] - placing, 0)
        most = gain.max(axis=1)
        target = first + np.argmax(gain >= most[:, None] - TIE, axis=1)
        is_moved = most > TIE
        added[:, at] -= block * is_moved
        added[every, target] += block * is_moved
        moved += is_moved
    return added, moved


def _percent(part: Floats, whole: float) -> Floats:
    return 100 * part / (whole or np.nan)
