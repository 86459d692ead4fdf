"""Schedule offers that share an imbalance or a limit, as a mixed-integer programme for HiGHS.

Each possible start s has a binary z_s. Each *cell*, which is slice i under start s, has the energy
min_i z_s + x_si, where x_si is its flexible energy. For every offer, the constraints are

    sum_s z_s = 1,    0 <= x_si <= flex_i z_s,    min_flex z_s <= sum_i x_si <= max_flex z_s.

Each cell of an offer that bounds a state also has a variable for that state.
"""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, OptimizeResult, milp

from features.arrays import Floats, Ints, ragged_index
from market.offers.batch import OfferBatch, Schedule
from market.scheduling.imbalance import Imbalance
from market.scheduling.limits import TOLERANCE_KW, Limit, UnsolvableError, kw_per_kwh
from market.scheduling.prices import Prices, overlap

MAX_CELLS = 1_000_000
INFEASIBLE = 2  # a status of `milp`
# The linear segments of a curved cost, over the load that the offers can bring.
SEGMENTS = 32
# A step's delay costs this share of a typical price, so that ties go to the earliest start.
DELAY_PENALTY = 1e-6
TYPICAL_PRICE = 100


class Programme:
    """The variables and constraints. The starts come first, and then the flexible energies."""

    def __init__(self, offers: OfferBatch) -> None:
        if (n_cells := int(offers.n_starts @ offers.n_slices)) > MAX_CELLS:
            raise UnsolvableError(
                f"{len(offers):,} offers have {n_cells:,} slices over all their starts, and the "
                f"solver is given at most {MAX_CELLS:,}. Aggregate them, or schedule fewer at once."
            )
        self.offers = offers
        offer, self.shift_steps = ragged_index(offers.n_starts)
        self.cell_binary, position = ragged_index(offers.n_slices[offer])
        self.cell_offer = offer[self.cell_binary]
        self.cell_step = self.shift_steps[self.cell_binary] + position
        step_s = offers.step_s[self.cell_offer]
        self.cell_start_s = offers.earliest_s[self.cell_offer] + self.cell_step * step_s
        self.cell_end_s = self.cell_start_s + step_s

        self.cell_slice = slices = offers.first_slice[self.cell_offer] + position
        flexible = np.flatnonzero(offers.slice_flex_kwh[slices] > 0)
        flex_kwh, z_of_x = offers.slice_flex_kwh[slices[flexible]], self.cell_binary[flexible]
        self.lower, self.upper, self.is_binary = np.zeros(0), np.zeros(0), np.zeros(0, bool)
        z, x = self.add_binaries(len(offer)), self.add_variables(len(flexible), 0, flex_kwh)
        self.cell_kwh = self.terms(self.cell_binary, offers.slice_min_kwh[slices])
        self.cell_kwh += self._sums(x, flexible, n_cells)

        self.constraints: list[tuple[sparse.csr_array, Floats | float, Floats | float]] = []
        total_kwh = self._sums(x, z_of_x, len(z))
        self.constrain(self._sums(z, offer, len(offers)), 1, 1)
        self.constrain(self.terms(x) - self.terms(z_of_x, flex_kwh), -np.inf, 0)
        self.constrain(total_kwh - self.terms(z, offers.min_flex_kwh[offer]), 0, np.inf)
        self.constrain(total_kwh - self.terms(z, offers.max_flex_kwh[offer]), -np.inf, 0)
        self.state_cells = np.flatnonzero(offers.has_state[self.cell_offer])
        self.given = self.add_variables(len(self.state_cells), 0)  # kWh out of each store
        self._bound_states(self.state_cells, self.given)

    def _bound_states(self, cells: Ints, given: Ints) -> None:
        """Add a state for each of these cells, which follows from its energy and the last state."""
        offers, offer, slices = self.offers, self.cell_offer[cells], self.cell_slice[cells]
        lower, upper = offers.slice_min_kwh[slices], offers.slice_max_kwh[slices]
        z, one_way = self.cell_binary[cells], np.sqrt(offers.efficiency[offer])
        state = self.add_variables(len(cells))
        # Without these, a store with losses could waste energy by charging as it discharges.
        lossy = np.flatnonzero(one_way < 1)
        is_charging = self.add_binaries(len(lossy))
        taken = self.padded(self.cell_kwh[cells]) + self.terms(given)
        self.constrain(taken, 0, np.inf)
        self.constrain(taken[lossy] - self.terms(is_charging, upper[lossy].clip(0)), -np.inf, 0)
        most = (-lower[lossy]).clip(0)
        self.constrain(self.terms(given[lossy]) + self.terms(is_charging, most), -np.inf, most)

        is_first, retention = offers.slice_position[slices] == 0, offers.retention[offer]
        kept = self.terms(z, retention * offers.initial_state_kwh[offer] * is_first)
        kept += self.terms(np.roll(state, 1), retention * ~is_first)
        change = sparse.diags_array(one_way) @ taken - self.terms(given, 1 / one_way)
        states = self.terms(state)
        self.constrain(states - kept - change, 0, 0)
        self.constrain(states - self.terms(z, offers.slice_state_min_kwh[slices]), 0, np.inf)
        self.constrain(states - self.terms(z, offers.slice_state_max_kwh[slices]), -np.inf, 0)

    def wear(self) -> Floats:
        """Return the objective that is 1,000 times the cost of wear, as prices are per MWh."""
        per_mwh = 1000 * self.offers.wear_per_kwh[self.cell_offer[self.state_cells]]
        return np.asarray(per_mwh @ self.terms(self.given))

    def add_binaries(self, n: int) -> Ints:
        """Add `n` variables that are 0 or 1, and return their indices."""
        variables = self.add_variables(n, 0, 1)
        self.is_binary[variables] = True
        return variables

    def add_variables(self, n: int, lower: float = -np.inf, upper: Floats | float = np.inf) -> Ints:
        """Add `n` variables with these bounds, and return their indices."""
        self.lower = np.append(self.lower, np.full(n, lower))
        self.upper = np.append(self.upper, np.full(n, upper))
        self.is_binary = np.append(self.is_binary, np.zeros(n, bool))
        return np.arange(len(self.lower) - n, len(self.lower))

    def terms(self, variables: Ints, coefficients: Floats | float = 1) -> sparse.csr_array:
        """Return a row for each of `variables`, which holds that variable's coefficient."""
        n = len(variables)
        entries = coefficients * np.ones(n), (np.arange(n), variables)
        return sparse.csr_array(entries, shape=(n, len(self.lower)))

    def _sums(self, variables: Ints, rows: Ints, n_rows: int) -> sparse.csr_array:
        entries = np.ones(len(rows)), (rows, variables)
        return sparse.csr_array(entries, shape=(n_rows, len(self.lower)))

    def padded(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Return `rows` with a column of zeros for each variable that was added after them."""
        rows = sparse.csr_array(rows, copy=True)
        rows.resize((rows.shape[0], len(self.lower)))
        return rows

    def constrain(
        self, rows: sparse.csr_array, lower: Floats | float, upper: Floats | float
    ) -> None:
        """Add the constraints lower <= rows @ variables <= upper."""
        self.constraints.append((rows, lower, upper))

    def solve(self, cost: Floats, seconds: float) -> OptimizeResult:
        """Return the result of minimising cost @ variables, in at most `seconds`."""
        is_binary, bounds = self.is_binary, (self.lower, self.upper)
        constraints = [LinearConstraint(self.padded(a), *ends) for a, *ends in self.constraints]
        solve = partial(milp, cost, constraints=constraints)
        result = solve(integrality=is_binary, bounds=bounds, options={"time_limit": seconds})
        if result.x is not None and (np.abs(result.x - result.x.round())[is_binary] > 1e-12).any():
            # A binary of 0.999999 leaks energy, so solve for the amounts again with it fixed.
            fixed = [np.where(is_binary, result.x.round(), bound) for bound in bounds]
            result.x = solve(bounds=fixed).x
        return result

    def to_schedule(self, solution: Floats) -> Schedule:
        """Return the schedule that a solution stands for."""
        is_chosen = solution[: len(self.shift_steps)] > 0.5
        kwh = (self.padded(self.cell_kwh) @ solution)[is_chosen[self.cell_binary]]
        kwh = np.clip(kwh, self.offers.slice_min_kwh, self.offers.slice_max_kwh)
        return Schedule(self.offers, self.shift_steps[is_chosen], kwh)


def schedule_milp(
    offers: OfferBatch,
    prices: Prices,
    background: Imbalance | None,
    limits: Sequence[Limit],
    solver_seconds: float,
) -> tuple[Schedule, list[str]]:
    """Return the cheapest schedule within `limits`, and a note if time ran out.

    The objective is the imbalance cost, given the `background` imbalance without these offers, or
    else the spot cost. Either includes wear.
    """
    programme = Programme(offers)
    for limit in limits:
        programme.constrain(*_power_kw(programme, limit))
    if background is None:
        cost, mean_price = add_spot_cost(programme, prices)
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
    schedule = programme.to_schedule(result.x)
    if result.success:
        return schedule, []
    gap = f"within {result.mip_gap:.2%} of the best"
    return schedule, [f"The solver ran out of time. Its schedule is valid, and {gap}."]


def _power_kw(
    programme: Programme, limit: Limit
) -> tuple[sparse.csr_array, Floats | float, Floats | float]:
    """Return the rows that give the power under a limit, and its lower and upper bounds."""
    cells = np.flatnonzero(limit.applies_to(programme.offers)[programme.cell_offer])
    start_s, end_s = programme.cell_start_s[cells], programme.cell_end_s[cells]
    power_kw = kw_per_kwh(start_s, end_s) @ programme.cell_kwh[cells]
    others_kw = limit.others_kw(start_s, end_s)
    return power_kw, -limit.kw - others_kw, limit.kw - others_kw


def add_spot_cost(programme: Programme, prices: Prices) -> tuple[Floats, float]:
    """Add variables for what homes export. Return the objective, as `Storage.cost`, and a price."""
    offers, spans_s = programme.offers, (programme.cell_start_s, programme.cell_end_s)
    bought, cells = prices.mean_import(*spans_s), programme.state_cells
    forgone = np.fmax(bought - prices.mean_export(*spans_s), 0)[cells]
    exported = programme.terms(programme.add_variables(len(cells), 0))
    kwh, z = programme.padded(programme.cell_kwh), programme.cell_binary[cells]
    home_kwh = offers.slice_home_kwh[programme.cell_slice[cells]]
    programme.constrain(exported + kwh[cells] + programme.terms(z, home_kwh), 0, np.inf)
    added = exported + programme.terms(z, home_kwh.clip(max=0))
    return bought @ kwh + forgone @ added + programme.wear(), float(np.abs(bought).mean())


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
    return programme.terms(cost).sum(axis=0) + programme.wear(), float(np.abs(slope).mean())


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
        rows, lower_kw, upper_kw = _power_kw(programme, limit)
        power_kw = programme.padded(rows)
        slack_kw = programme.terms(np.full(power_kw.shape[0], slack))
        programme.constrain(power_kw - slack_kw, -np.inf, upper_kw)
        programme.constrain(power_kw + slack_kw, lower_kw, np.inf)
    solution = programme.solve(programme.terms(slacks).sum(axis=0), seconds).x
    rises_kw = np.zeros(len(limits)) if solution is None else solution[slacks]
    broken = [
        f"{limit} ({np.ceil((limit.kw + rise_kw - 1e-6) * 1000) / 1000:.10g} kW would do)"
        for limit, rise_kw in zip(limits, rises_kw, strict=True)
        if rise_kw > TOLERANCE_KW / 100
    ]
    names = " or ".join(broken or map(str, limits))
    return f"No schedule keeps the limit of {names}. Raise it, or widen the offers."
