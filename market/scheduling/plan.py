"""From offers to checked schedules: aggregate if asked, choose the method, and split."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from features.arrays import Floats
from market.aggregation import Aggregation, Similarity, aggregate
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.greedy import schedule_greedily
from market.scheduling.highs import schedule_together
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import Limit, UnsolvableError
from market.scheduling.prices import Prices
from market.scheduling.spot import schedule_spot


@dataclass(frozen=True)
class Objective:
    """The least spot cost; or with `imbalance`, its least cost; or with `comfort`, the most gain.

    `imbalance` includes each offer's unmoved demand. `comfort` has a value for every start of
    every offer. `method` chooses how an imbalance is shared; a limit always needs HiGHS.
    """

    imbalance: Imbalance | None = None
    comfort: Floats | None = None
    limits: Sequence[Limit] = ()
    method: Literal["highs", "greedy"] = "highs"
    solver_seconds: float = 60


@dataclass(frozen=True)
class SchedulingResult:
    schedule: Schedule
    aggregation: Aggregation | None = None
    aggregate_schedule: Schedule | None = None
    notes: list[str] = field(default_factory=list)


def optimise(
    offers: OfferBatch, prices: Prices, objective: Objective, similarity: Similarity | None = None
) -> SchedulingResult:
    """Raises `MissingPricesError`, `UnsolvableError`, or `ValueError` for an aim at odds."""
    _check(offers, prices, objective)
    rest = objective.imbalance and objective.imbalance.without(prices.load_mwh(offers.unmoved()))
    if similarity is None:
        schedule, notes = _schedule(offers, prices, objective, rest, objective.comfort)
        return SchedulingResult(_checked(schedule, objective), notes=notes)
    aggregation = aggregate(offers, similarity)
    comfort = None if objective.comfort is None else aggregation.mean_by_start(objective.comfort)
    try:
        whole, notes = _schedule(aggregation.aggregates, prices, objective, rest, comfort)
    except UnsolvableError as error:
        if not objective.limits or len(aggregation.aggregates) == len(offers):
            raise
        hint = "An aggregate moves as one, so the offers may yet fit if they are not aggregated."
        raise UnsolvableError(f"{error} {hint}") from None
    return SchedulingResult(
        _checked(aggregation.split(whole), objective), aggregation, whole.checked(), notes
    )


def _check(offers: OfferBatch, prices: Prices, objective: Objective) -> None:
    if objective.limits and objective.comfort is not None:
        raise ValueError("The comfort gain is each device's own. Use a limit with another aim.")
    if objective.limits and objective.method == "greedy":
        raise ValueError("The greedy method cannot promise to keep a limit. Use highs.")
    for limit in objective.limits:
        if len(offers) and not limit.holds_for(offers).any():
            raise ValueError(f"No offer has the location {limit.location!r}. Check its spelling.")
    if objective.imbalance is None or objective.comfort is not None:
        prices.require(offers, "spot_per_mwh")
    if objective.imbalance is not None and not prices.covers(offers, objective.imbalance.mwh).all():
        for column in ("imbalance_mwh", "imbalance_per_mwh", "spot_per_mwh"):
            prices.require(offers, column)


def _schedule(
    offers: OfferBatch,
    prices: Prices,
    objective: Objective,
    rest: Imbalance | None,
    comfort: Floats | None,
) -> tuple[Schedule, list[str]]:
    if not len(offers):
        return offers.unmoved(), []
    if rest is None:
        return _against_spot(offers, prices, objective, comfort)
    if comfort is not None or objective.method == "greedy":
        return schedule_greedily(offers, prices, rest, comfort), []
    schedule, gap = schedule_together(
        offers, prices, rest, objective.limits, objective.solver_seconds
    )
    if gap is not None and not objective.limits:
        greedy = schedule_greedily(offers, prices, rest)
        if rest.saving(prices.load_mwh(greedy)) > rest.saving(prices.load_mwh(schedule)):
            return greedy, ["The solver ran out of time. The greedy schedule was better than its."]
    return schedule, _out_of_time(gap)


def _against_spot(
    offers: OfferBatch, prices: Prices, objective: Objective, comfort: Floats | None
) -> tuple[Schedule, list[str]]:
    """Each offer alone. Only those under a limit that this breaks go to the solver."""
    schedule, notes = schedule_spot(offers, prices, comfort), []
    is_shared = any(limit.location is None for limit in objective.limits)
    for limits in [objective.limits] if is_shared else [[limit] for limit in objective.limits]:
        if not all(limit.is_kept(schedule) for limit in limits):
            is_held = np.any([limit.holds_for(offers) for limit in limits], axis=0)
            part, gap = schedule_together(
                offers[is_held], prices, None, limits, objective.solver_seconds
            )
            schedule = schedule.replacing(is_held, part)
            notes += _out_of_time(gap)
    return schedule, notes


def _out_of_time(gap: float | None) -> list[str]:
    if gap is None:
        return []
    return [f"The solver ran out of time. Its schedule is valid, and within {gap:.2%} of the best."]


def _checked(schedule: Schedule, objective: Objective) -> Schedule:
    for limit in objective.limits:
        if not limit.is_kept(schedule):
            raise RuntimeError(f"The schedule breaks the limit of {limit}.")
    return schedule.checked()
