"""When to pause a car that has just plugged in, not knowing when it leaves or what it needs.

The car charges in every period that is not paused, until it is full. A plan's cost is its expected
bill, plus a penalty times the chance that the car leaves with less than it would have had. Both are
sums over periods that depend only on how many the car has charged in so far, so dynamic programming
finds the best plan exactly.
"""

from dataclasses import dataclass

import numpy as np

from features.arrays import Bools, Floats

MAX_TRIES = 5


@dataclass(frozen=True)
class ChargingPlans:
    """A plan for each session."""

    is_paused: Bools  # session x period
    saving: Floats  # expected, as the prices' saving on one period's energy
    short_chance: Floats


def plan_pauses(
    price: Floats,
    leaves: Floats,
    needs: Floats,
    penalty: float,
    max_short_chance: float,
    is_tight: Bools | bool = False,
) -> ChargingPlans:
    """Return the best plans. `price` is session x period, and there is no pause where it is NaN.

    `leaves` has the chance of leaving in each period, and `needs` that of needing 0, 1, ... periods
    of charge. Each has one more column, for all that is later. A car that is left short costs
    `penalty` periods at the session's highest price, or more until the plan is safe enough. That
    price is also taken for an unknown one, and steers charging away from a period that `is_tight`.
    """
    penalties = np.full((len(price), 1), penalty)
    for _ in range(MAX_TRIES):
        plans = _cheapest(price, leaves, needs, penalties, is_tight)
        if not (is_risky := plans.short_chance > max_short_chance).any():
            break
        penalties[is_risky] *= 3
    is_issued = ~is_risky & (plans.saving > 0)
    return ChargingPlans(
        plans.is_paused & is_issued[:, None],
        np.where(is_issued, plans.saving, 0),
        plans.short_chance * is_issued,
    )


def _cheapest(
    price: Floats, leaves: Floats, needs: Floats, penalty: Floats, is_tight: Bools | bool
) -> ChargingPlans:
    n, periods = price.shape
    is_priced = np.isfinite(price)
    highest = np.abs(np.nan_to_num(price)).max(axis=1, keepdims=True)
    price = np.where(is_priced, price, highest)
    stays = (1 - leaves.cumsum(axis=1) + leaves / 2)[:, :-1]
    wants = (1 - needs.cumsum(axis=1)).round(12)  # more charge, after so many periods of it
    wants[:, -1] = 0
    # Costs count from the unpaused mean price, so that energy that is missed saves nothing.
    unpaused = stays * wants[:, :-1]
    mean_price = (unpaused * price).sum(axis=1) / unpaused.sum(axis=1).clip(1e-12)
    bill, harm = stays * (price - mean_price[:, None]), penalty * highest * leaves
    steered = bill + is_tight * stays * (highest - price)

    # The cost to go, by the periods charged so far. One that never paused is never short.
    to_go = harm[:, -1:] * wants
    choices: list[Bools] = []
    for period in reversed(range(periods)):
        now, so_far = slice(period, period + 1), slice(period + 1)
        risk = harm[:, now] * wants[:, so_far]
        if_paused = risk + to_go[:, so_far]
        if_charging = risk + steered[:, now] * wants[:, so_far] + to_go[:, 1 : period + 2]
        if_charging[:, -1] -= risk[:, -1]
        pauses = (if_paused < if_charging - 1e-9 * highest) & is_priced[:, now]
        to_go = np.where(pauses, if_paused, if_charging)
        choices.insert(0, pauses)

    is_paused, charged = np.zeros((n, periods), bool), np.zeros((n, periods + 1), int)
    for period, pauses in enumerate(choices):
        is_paused[:, period] = pauses[np.arange(n), charged[:, period]]
        charged[:, period + 1] = charged[:, period] + ~is_paused[:, period]
    wanted = np.take_along_axis(wants, charged, axis=1)
    has_paused = np.logical_or.accumulate(np.pad(is_paused, [(0, 0), (0, 1)]), axis=1)
    saving = (bill * (wants[:, :-1] - wanted[:, :-1] * ~is_paused)).sum(axis=1)
    return ChargingPlans(is_paused, saving, (leaves * wanted * has_paused).sum(axis=1))
