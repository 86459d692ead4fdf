"""Offers that interact, through a shared imbalance or a limit, solved together by HiGHS."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import TOLERANCE_KW, Limit, UnsolvableError, kw_per_kwh
from market.scheduling.prices import Prices, overlap
from market.scheduling.programme import INFEASIBLE, Programme, matrix

# A cost that curves is cut into so many straight pieces, over the load that the offers can bring.
PIECES = 32
# A step's delay costs this share of a typical price, so that ties go to the earliest.
HASTE = 1e-6
TYPICAL_PRICE = 100


def schedule_together(
    offers: OfferBatch,
    prices: Prices,
    rest: Imbalance | None,
    limits: Sequence[Limit],
    seconds: float,
) -> tuple[Schedule, float | None]:
    """The least imbalance cost, or with no `rest` the least spot cost, within `limits`.

    `rest` is the imbalance without these offers' demand. If time ran out, the second result is
    how far the schedule may be from the best, as a share of the objective.
    """
    programme = Programme(offers)
    for limit in limits:
        programme.require(_power_kw(programme, limit), -limit.kw, limit.kw)
    if rest is None:
        per_kwh = prices.spot_over(programme.start, programme.end)
        cost, typical = per_kwh @ programme.cell_kwh, np.abs(per_kwh).mean()
    else:
        cost, typical = _imbalance_cost(programme, prices, rest)
    # Scaled alike for every currency and objective, because the solver's tolerances are absolute.
    cost *= TYPICAL_PRICE / (typical or 1)
    delay = (programme.steps_in + 1) @ abs(programme.widened(programme.cell_kwh))
    found = programme.solve(cost + HASTE * TYPICAL_PRICE * delay, seconds)
    if found.status == INFEASIBLE and limits:
        raise UnsolvableError(_why_not(offers, limits, seconds))
    if found.x is None:
        raise UnsolvableError(
            f"The solver found no schedule in {seconds:g} seconds, nor proved that there is none. "
            "Allow it longer, or schedule fewer offers at once."
        )
    return programme.schedule(found.x), None if found.success else float(found.mip_gap)


def _power_kw(programme: Programme, limit: Limit) -> sparse.csr_array:
    held = np.flatnonzero(limit.holds_for(programme.offers)[programme.cell_offer])
    return kw_per_kwh(programme.start[held], programme.end[held]) @ programme.cell_kwh[held]


def _imbalance_cost(programme: Programme, prices: Prices, rest: Imbalance) -> tuple[Floats, float]:
    """Add each interval's load and cost. Returns the objective, and a typical premium."""
    shares = overlap(programme.start, programme.end, prices.edges)
    reached = np.unique(shares.indices)
    rest, count = rest[reached], len(reached)
    load, cost = programme.add_variables(count), programme.add_variables(count)
    drawn = programme.widened(shares[:, reached].T @ programme.cell_kwh)
    programme.require(drawn - matrix(1, np.arange(count), load, count, programme.size), 0, 0)

    # The cost is convex, so it is the highest of the lines through neighbouring corners. It is
    # counted from the unmoved cost, beside which a few kWh would be lost in rounding.
    usual_mwh = prices.load_mwh(programme.offers.unmoved())[reached]
    corners = _corners_mwh(programme.offers, prices, reached, rest, usual_mwh)
    slope = rest.marginal(rest.mwh + (corners[:-1] + corners[1:]) / 2)
    height = rest.cost(rest.mwh + corners[:-1]) - rest.cost(rest.mwh + usual_mwh)
    piece, interval = np.nonzero(np.diff(corners, axis=0) > 0)
    lines, shape = np.arange(len(piece)), (len(piece), programme.size)
    programme.require(
        matrix(1, lines, cost[interval], *shape)
        - matrix(slope[piece, interval], lines, load[interval], *shape),
        1000 * (height - slope * corners[:-1])[piece, interval],
        np.inf,
    )
    objective = np.zeros(programme.size)
    objective[cost] = 1
    return objective, float(np.abs(slope).mean())


def _corners_mwh(
    offers: OfferBatch, prices: Prices, reached: Ints, rest: Imbalance, usual_mwh: Floats
) -> Floats:
    """Corner x interval: loads from the least to the most, with the usual and the balancing one."""
    windows = overlap(offers.earliest, offers.latest_end, prices.edges)[:, reached]
    steps = offers.shifts + offers.counts
    least = steps * np.minimum.reduceat(offers.low, offers.first).clip(max=0) @ windows / 1000
    most = steps * np.maximum.reduceat(offers.high, offers.first).clip(min=0) @ windows / 1000
    most = np.maximum(most, least + 1e-6)
    is_curved = rest.short_slope.any() or rest.long_slope.any()
    even = np.linspace(least, most, PIECES + 1 if is_curved else 2)
    return np.sort(np.vstack([even, usual_mwh, np.clip(-rest.mwh, least, most)]), axis=0)


def _why_not(offers: OfferBatch, limits: Sequence[Limit], seconds: float) -> str:
    """Find the least by which the limits would have to rise."""
    programme = Programme(offers)
    excess = programme.add_variables(len(limits), lower=0)
    for limit, variable in zip(limits, excess, strict=True):
        power = programme.widened(_power_kw(programme, limit))
        moments = np.arange(power.shape[0])
        allowance = matrix(1, moments, np.full(len(moments), variable), *power.shape)
        programme.require(power - allowance, -np.inf, limit.kw)
        programme.require(power + allowance, -limit.kw, np.inf)
    found = programme.solve(np.isin(np.arange(programme.size), excess).astype(float), seconds)
    if found.x is None:
        broken = [str(limit) for limit in limits]
    else:
        broken = [
            f"{limit} ({np.ceil((limit.kw + more - 1e-6) * 1000) / 1000:.10g} kW would do)"
            for limit, more in zip(limits, found.x[excess], strict=True)
            if more > TOLERANCE_KW / 100
        ]
    named = " or ".join(broken or map(str, limits))
    return f"No schedule keeps the limit of {named}. Raise it, or widen the offers."
