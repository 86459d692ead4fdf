"""Schedule offers that interact, through a shared imbalance or a limit, together with HiGHS."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import TOLERANCE_KW, Limit, UnsolvableError, kw_per_kwh
from market.scheduling.prices import Prices, overlap
from market.scheduling.programme import INFEASIBLE, Programme

# The linear segments of a curved cost, over the load that the offers can bring.
SEGMENTS = 32
# A step's delay costs this share of a typical price, so that ties go to the earliest start.
DELAY_PENALTY = 1e-6
TYPICAL_PRICE = 100


def schedule_milp(
    offers: OfferBatch,
    prices: Prices,
    background: Imbalance | None,
    limits: Sequence[Limit],
    solver_seconds: float,
) -> tuple[Schedule, float | None]:
    """Return the cheapest schedule within `limits`, and its relative MIP gap if time ran out.

    The objective is the imbalance cost, given the `background` imbalance without these offers, or
    else the spot cost.
    """
    programme = Programme(offers)
    for limit in limits:
        programme.constrain(_power_kw(programme, limit), -limit.kw, limit.kw)
    if background is None:
        spot = prices.mean_spot(programme.cell_start_s, programme.cell_end_s)
        cost, mean_price = spot @ programme.cell_kwh, np.abs(spot).mean()
    else:
        cost, mean_price = _add_imbalance_cost(programme, prices, background)
    # Scaled alike for every currency and objective, because the solver's tolerances are absolute.
    cost *= TYPICAL_PRICE / (mean_price or 1)
    delay = (programme.cell_step + 1) @ abs(programme.padded(programme.cell_kwh))
    result = programme.solve(cost + DELAY_PENALTY * TYPICAL_PRICE * delay, solver_seconds)
    if result.status == INFEASIBLE and limits:
        raise UnsolvableError(_explain_infeasibility(offers, limits, solver_seconds))
    if result.x is None:
        raise UnsolvableError(
            f"The solver found no schedule in {solver_seconds:g} seconds, nor proved that there is "
            "none. Allow it longer, or schedule fewer offers at once."
        )
    return programme.to_schedule(result.x), None if result.success else float(result.mip_gap)


def _power_kw(programme: Programme, limit: Limit) -> sparse.csr_array:
    cells = np.flatnonzero(limit.applies_to(programme.offers)[programme.cell_offer])
    start_s, end_s = programme.cell_start_s[cells], programme.cell_end_s[cells]
    return kw_per_kwh(start_s, end_s) @ programme.cell_kwh[cells]


def _add_imbalance_cost(
    programme: Programme, prices: Prices, background: Imbalance
) -> tuple[Floats, float]:
    """Add variables for each interval's load and cost. Return the objective and a mean premium.

    The cost is convex, so it takes the epigraph form: cost >= a_k + b_k load for each segment k.
    """
    shares = overlap(programme.cell_start_s, programme.cell_end_s, prices.edges_s)
    reached = np.unique(shares.indices)
    system = background[reached]
    load, cost = programme.add_variables(len(reached)), programme.add_variables(len(reached))
    drawn_kwh = programme.padded(shares[:, reached].T @ programme.cell_kwh)
    programme.constrain(drawn_kwh - programme.terms(load), 0, 0)

    # Counted from the unmoved cost, beside which a few kWh would be lost in rounding.
    unmoved_mwh = prices.load_mwh(programme.offers.unmoved())[reached]
    points = _breakpoints_mwh(programme.offers, prices, reached, system, unmoved_mwh)
    slope = system.marginal_cost(system.mwh + (points[:-1] + points[1:]) / 2)
    height = system.cost(system.mwh + points[:-1]) - system.cost(system.mwh + unmoved_mwh)
    segment, interval = np.nonzero(np.diff(points, axis=0) > 0)
    intercept = 1000 * (height - slope * points[:-1])[segment, interval]
    load_cost = programme.terms(load[interval], slope[segment, interval])
    programme.constrain(programme.terms(cost[interval]) - load_cost, intercept, np.inf)
    return programme.terms(cost).sum(axis=0), float(np.abs(slope).mean())


def _breakpoints_mwh(
    offers: OfferBatch, prices: Prices, reached: Ints, system: Imbalance, unmoved_mwh: Floats
) -> Floats:
    """Return sorted loads, breakpoint x interval, that include the unmoved and balancing loads."""
    windows = overlap(offers.earliest_s, offers.latest_end_s, prices.edges_s)[:, reached]
    steps, first = offers.time_flex_steps + offers.n_slices, offers.first_slice
    lower = steps * np.minimum.reduceat(offers.slice_min_kwh, first).clip(max=0) @ windows / 1000
    upper = steps * np.maximum.reduceat(offers.slice_max_kwh, first).clip(min=0) @ windows / 1000
    upper = np.maximum(upper, lower + 1e-6)
    is_curved = system.short_slope.any() or system.long_slope.any()
    grid = np.linspace(lower, upper, SEGMENTS + 1 if is_curved else 2)
    return np.sort(np.vstack([grid, unmoved_mwh, np.clip(-system.mwh, lower, upper)]), axis=0)


def _explain_infeasibility(offers: OfferBatch, limits: Sequence[Limit], seconds: float) -> str:
    """Return a message with the smallest rise in the limits, found by giving each a slack."""
    programme = Programme(offers)
    slacks = programme.add_variables(len(limits), lower=0)
    for limit, slack in zip(limits, slacks, strict=True):
        power_kw = programme.padded(_power_kw(programme, limit))
        slack_kw = programme.terms(np.full(power_kw.shape[0], slack))
        programme.constrain(power_kw - slack_kw, -np.inf, limit.kw)
        programme.constrain(power_kw + slack_kw, -limit.kw, np.inf)
    solution = programme.solve(programme.terms(slacks).sum(axis=0), seconds).x
    rises_kw = np.zeros(len(limits)) if solution is None else solution[slacks]
    broken = [
        f"{limit} ({np.ceil((limit.kw + rise_kw - 1e-6) * 1000) / 1000:.10g} kW would do)"
        for limit, rise_kw in zip(limits, rises_kw, strict=True)
        if rise_kw > TOLERANCE_KW / 100
    ]
    names = " or ".join(broken or map(str, limits))
    return f"No schedule keeps the limit of {names}. Raise it, or widen the offers."
