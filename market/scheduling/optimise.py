"""From offers to checked schedules: choose the method, and aggregate if asked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from features.arrays import Floats
from market.aggregation.grouping import Similarity
from market.aggregation.start_alignment import Aggregation, aggregate
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.greedy import schedule_greedy
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import Limit, UnsolvableError
from market.scheduling.prices import Prices
from market.scheduling.programme import schedule_milp
from market.scheduling.spot import schedule_spot

# Slices over all starts. Beyond about this many, the solver is unlikely to get far in a minute.
MAX_UNAGGREGATED_CELLS = 100_000

Solution = tuple[Schedule, list[str]]  # with notes on the solver


@dataclass(frozen=True)
class Objective:
    """What to optimise, within `limits`. By default it is the spot cost.

    With `imbalance`, which includes the offers' unmoved demand, it is the regulation cost, and
    `method` chooses the solver. With `comfort`, a value for every start of every offer, it is the
    comfort-weighted saving.
    """

    imbalance: Imbalance | None = None
    comfort: Floats | None = None
    limits: Sequence[Limit] = ()
    method: Literal["highs", "greedy"] = "highs"
    solver_seconds: float = 60


@dataclass(frozen=True)
class SchedulingResult:
    """The offers' schedule, notes on the solver, and the aggregates if they were asked for."""

    schedule: Schedule
    notes: list[str]
    aggregation: Aggregation | None


def optimise(
    offers: OfferBatch, prices: Prices, objective: Objective, similarity: Similarity | None = None
) -> SchedulingResult:
    """Return the best schedule, checked against every constraint.

    With `similarity`, the offers are also aggregated around it. The solver is given aggregates if
    the offers are too many or it fails on them, and the offers if it fails on the aggregates.
    Raises `MissingPricesError`, `UnsolvableError`, or `ValueError` if options conflict.
    """
    _check_inputs(offers, prices, objective)
    imbalance = objective.imbalance
    background = imbalance and imbalance.plus(-prices.load_mwh(offers.unmoved()))
    ways = [partial(_solve, offers, prices, objective, background)]
    is_shared = imbalance is not None and objective.comfort is None and objective.method == "highs"
    if similarity and similarity.max_members != 1 and (objective.limits or is_shared):
        ways.append(partial(_solve_aggregates, offers, prices, objective, background, similarity))
    if offers.n_starts @ offers.n_slices > MAX_UNAGGREGATED_CELLS:
        ways.reverse()
    schedule, notes = _first_solution(ways)
    for limit in objective.limits:
        if not limit.is_kept(schedule):
            raise RuntimeError(f"The schedule breaks the limit of {limit}.")
    aggregation = aggregate(schedule, similarity) if similarity else None
    return SchedulingResult(schedule.checked(), notes, aggregation)


def _first_solution(ways: Sequence[Callable[[], Solution]]) -> Solution:
    """Return what the first way that works returns, or raise the first one's error."""
    errors = []
    for way in ways:
        try:
            return way()
        except UnsolvableError as error:
            errors.append(error)
    raise errors[0]


def _solve_aggregates(
    offers: OfferBatch,
    prices: Prices,
    objective: Objective,
    background: Imbalance | None,
    similarity: Similarity,
) -> Solution:
    """Improve a quick schedule by solving for its aggregates, and then offer by offer."""
    quick, _ = _solve(offers, prices, replace(objective, limits=(), method="greedy"), background)
    aggregation = aggregate(quick, similarity)
    solution, notes = _solve(aggregation.aggregates, prices, objective, background)
    schedule = aggregation.disaggregate(solution)
    if background is not None and not objective.limits:
        schedule = schedule_greedy(schedule, prices, background)
    return schedule, [*notes, "The solver was given aggregates, which can lose some saving."]


def _check_inputs(offers: OfferBatch, prices: Prices, objective: Objective) -> None:
    if objective.limits and objective.comfort is not None:
        raise ValueError("Comfort is each device's own. Use a limit with another objective.")
    if objective.limits and objective.method == "greedy":
        raise ValueError("The greedy method cannot promise to keep a limit. Use highs.")
    for limit in objective.limits:
        if len(offers) and not limit.applies_to(offers).any():
            raise ValueError(f"No offer has the location {limit.location!r}. Check its spelling.")
    if objective.imbalance is None or objective.comfort is not None:
        prices.require(offers, prices.import_column)
        if np.isfinite(prices.export_per_mwh).any():
            prices.require(offers[offers.can_export], "export_per_mwh")
    if objective.imbalance is not None and not prices.covers(offers, objective.imbalance.mwh).all():
        for column in ("imbalance_mwh", "imbalance_per_mwh", "spot_per_mwh"):
            prices.require(offers, column)


def _solve(
    offers: OfferBatch, prices: Prices, objective: Objective, background: Imbalance | None
) -> Solution:
    if not len(offers):
        return offers.unmoved(), []
    if background is None:
        return _solve_spot(offers, prices, objective)
    if objective.comfort is not None or objective.method == "greedy":
        return schedule_greedy(offers.unmoved(), prices, background, objective.comfort), []
    limits, seconds = objective.limits, objective.solver_seconds
    schedule, notes = schedule_milp(offers, prices, background, limits, seconds)
    if notes and not limits:
        greedy = schedule_greedy(offers.unmoved(), prices, background)
        savings = [background.saving(prices.load_mwh(s)) - s.wear() for s in (greedy, schedule)]
        if savings[0] > savings[1]:
            return greedy, ["The solver ran out of time. The greedy schedule was better than its."]
    return schedule, notes


def _solve_spot(offers: OfferBatch, prices: Prices, objective: Objective) -> Solution:
    """Schedule each offer alone, and give the solver only those under a limit that this breaks."""
    schedule, notes = schedule_spot(offers, prices, objective.comfort), []
    seconds = objective.solver_seconds
    is_shared = any(limit.location is None for limit in objective.limits)
    for limits in [objective.limits] if is_shared else [[limit] for limit in objective.limits]:
        if not all(limit.is_kept(schedule) for limit in limits):
            is_limited = np.any([limit.applies_to(offers) for limit in limits], axis=0)
            part, part_notes = schedule_milp(offers[is_limited], prices, None, limits, seconds)
            schedule = schedule.replacing(is_limited, part)
            notes += part_notes
    return schedule, notes
