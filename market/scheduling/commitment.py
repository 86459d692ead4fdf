"""Fix the parts of offers that have already run, or that would cost more if they were moved."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.limits import UnsolvableError
from market.scheduling.optimise import Objective, SchedulingResult, optimise
from market.scheduling.prices import FOREVER_S, Prices

TOLERANCE = 1e-6  # in the prices' currency


def committed(schedule: Schedule, until_s: Ints | int) -> OfferBatch:
    """Return what is left of the offers, once each has followed its schedule to `until_s`.

    One whose window has opened keeps its start, and the energy of every slice that has begun.
    """
    offers = schedule.offers
    until_s = np.broadcast_to(until_s, len(offers))
    has_opened = offers.earliest_s <= until_s
    has_begun = schedule.spans_s()[0] <= until_s[offers.slice_offer]
    return replace(
        offers,
        earliest_s=offers.earliest_s + has_opened * schedule.shift_steps * offers.step_s,
        time_flex_steps=offers.time_flex_steps * ~has_opened,
        slice_min_kwh=np.where(has_begun, schedule.kwh, offers.slice_min_kwh),
        slice_max_kwh=np.where(has_begun, schedule.kwh, offers.slice_max_kwh),
    )


def optimise_without_loss(
    offers: OfferBatch, prices: Prices, objective: Objective, cost: Callable[[Schedule], Floats]
) -> SchedulingResult:
    """Return a schedule within the limits, in which no offer's own `cost` is more than if unmoved.

    Those that would lose are held unmoved and the rest are scheduled again, unless a limit needs
    them to move.
    """
    result, unmoved = optimise(offers, prices, objective), offers.unmoved()
    is_held, most = np.zeros(len(offers), bool), cost(unmoved) + TOLERANCE
    while (loses := (cost(result.schedule) > most) & ~is_held).any():
        is_held |= loses
        left = committed(unmoved, np.where(is_held, FOREVER_S, -FOREVER_S))
        try:
            result = optimise(left, prices, objective)
        except UnsolvableError:
            note = f"Offers that cost more than if left alone, to keep the limit: {loses.sum():,}."
            return replace(result, notes=[*result.notes, note])
    return result
