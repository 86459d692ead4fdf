"""From offers to checked schedules: aggregate if asked, choose the method, and split."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from features.arrays import Floats
from market.aggregation import Aggregation, Likeness, aggregate
from market.offers.batch import Batch, Schedule
from market.scheduling.greedy import schedule_greedily
from market.scheduling.highs import schedule_together
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import Limit, UnsolvableError
from market.scheduling.prices import Prices
from market.scheduling.spot import schedule_spot


@dataclass(frozen=True)
class Aim:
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
class Plan:
    schedule: Schedule
    aggregation: Aggregation | None = None
    aggregate_schedule: Schedule | None = None
    notes: list[str] = field(default_factory=list)


def make_plan(offers: Batch, prices: Prices, aim: Aim, likeness: Likeness | None = None) -> Plan:
    """Raises `MissingPricesError`, `UnsolvableError`, or `ValueError` for an aim at odds."""
    _check(offers, prices, aim)
    rest = aim.imbalance and aim.imbalance.without(prices.load_mwh(offers.unmoved()))
    if likeness is None:
        schedule, notes = _schedule(offers, prices, aim, rest, aim.comfort)
        return Plan(_checked(schedule, aim), notes=notes)
    aggregation = aggregate(offers, likeness)
    comfort = None if aim.comfort is None else aggregation.mean_by_start(aim.comfort)
    try:
        whole, notes = _schedule(aggregation.aggregates, prices, aim, rest, comfort)
    except UnsolvableError as error:
        if not aim.limits or len(aggregation.aggregates) == len(offers):
            raise
        hint = "An aggregate moves as one, so the offers may yet fit if they are not aggregated."
        raise UnsolvableError(f"{error} {hint}") from None
    return Plan(_checked(aggregation.split(whole), aim), aggregation, whole.checked(), notes)


def _check(offers: Batch, prices: Prices, aim: Aim) -> None:
    if aim.limits and aim.comfort is not None:
        raise ValueError("The comfort gain is each device's own. Use a limit with another aim.")
    if aim.limits and aim.method == "greedy":
        raise ValueError("The greedy method cannot promise to keep a limit. Use highs.")
    for limit in aim.limits:
        if len(offers) and not limit.holds_for(offers).any():
            raise ValueError(f"No offer has the location {limit.location!r}. Check its spelling.")
    if aim.imbalance is None or aim.comfort is not None:
        prices.require(offers, "spot_per_mwh")
    if aim.imbalance is not None and not prices.covers(offers, aim.imbalance.mwh).all():
        for column in ("imbalance_mwh", "imbalance_per_mwh", "spot_per_mwh"):
            prices.require(offers, column)


def _schedule(
    offers: Batch, prices: Prices, aim: Aim, rest: Imbalance | None, comfort: Floats | None
) -> tuple[Schedule, list[str]]:
    if not len(offers):
        return offers.unmoved(), []
    if rest is None:
        return _against_spot(offers, prices, aim, comfort)
    if comfort is not None or aim.method == "greedy":
        return schedule_greedily(offers, prices, rest, comfort), []
    schedule, gap = schedule_together(offers, prices, rest, aim.limits, aim.solver_seconds)
    if gap is not None and not aim.limits:
        greedy = schedule_greedily(offers, prices, rest)
        if rest.saving(prices.load_mwh(greedy)) > rest.saving(prices.load_mwh(schedule)):
            return greedy, ["The solver ran out of time. The greedy schedule was better than its."]
    return schedule, _out_of_time(gap)


def _against_spot(
    offers: Batch, prices: Prices, aim: Aim, comfort: Floats | None
) -> tuple[Schedule, list[str]]:
    """Each offer alone. Only those under a limit that this breaks go to the solver."""
    schedule, notes = schedule_spot(offers, prices, comfort), []
    is_shared = any(limit.location is None for limit in aim.limits)
    for limits in [aim.limits] if is_shared else [[limit] for limit in aim.limits]:
        if not all(limit.is_kept(schedule) for limit in limits):
            is_held = np.any([limit.holds_for(offers) for limit in limits], axis=0)
            part, gap = schedule_together(offers[is_held], prices, None, limits, aim.solver_seconds)
            schedule = schedule.replacing(is_held, part)
            notes += _out_of_time(gap)
    return schedule, notes


def _out_of_time(gap: float | None) -> list[str]:
    if gap is None:
        return []
    return [f"The solver ran out of time. Its schedule is valid, and within {gap:.2%} of the best."]


def _checked(schedule: Schedule, aim: Aim) -> Schedule:
    for limit in aim.limits:
        if not limit.is_kept(schedule):
            raise RuntimeError(f"The schedule breaks the limit of {limit}.")
    return schedule.checked()
