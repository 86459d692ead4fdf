"""Offers as a mixed-integer linear programme, to which costs and limits are then added.

Each possible start s has a binary z_s. Each *cell*, which is slice i under start s, has the energy
min_i z_s + x_si, where x_si is its flexible energy. For every offer, the constraints are

    sum_s z_s = 1,    0 <= x_si <= flex_i z_s,    min_flex z_s <= sum_i x_si <= max_flex z_s.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.optimize import LinearConstraint, OptimizeResult, milp

from features.arrays import Bools, Floats, Ints
from market.offers.batch import OfferBatch, Schedule, ragged_index
from market.scheduling.limits import UnsolvableError

MAX_CELLS = 1_000_000
INFEASIBLE = 2  # a status of `milp`


class Programme:
    """The variables and constraints. The binaries come first, and then the flexible energies."""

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

        slices = offers.first_slice[self.cell_offer] + position
        flexible = np.flatnonzero(offers.slice_flex_kwh[slices] > 0)
        flex_kwh, z_of_x = offers.slice_flex_kwh[slices[flexible]], self.cell_binary[flexible]
        self.lower, self.upper = np.zeros(0), np.zeros(0)
        z, x = self.add_variables(len(offer), 0, 1), self.add_variables(len(flexible), 0, flex_kwh)
        self.cell_kwh = self.terms(self.cell_binary, offers.slice_min_kwh[slices])
        self.cell_kwh += self._sums(x, flexible, n_cells)

        self.constraints: list[tuple[sparse.csr_array, Floats | float, float]] = []
        total_kwh = self._sums(x, z_of_x, len(z))
        self.constrain(self._sums(z, offer, len(offers)), 1, 1)
        self.constrain(self.terms(x) - self.terms(z_of_x, flex_kwh), -np.inf, 0)
        self.constrain(total_kwh - self.terms(z, offers.min_flex_kwh[offer]), 0, np.inf)
        self.constrain(total_kwh - self.terms(z, offers.max_flex_kwh[offer]), -np.inf, 0)

    @property
    def is_binary(self) -> Bools:
        return np.arange(len(self.lower)) < len(self.shift_steps)

    def add_variables(self, n: int, lower: float = -np.inf, upper: Floats | float = np.inf) -> Ints:
        """Add `n` variables with these bounds, and return their indices."""
        self.lower = np.append(self.lower, np.full(n, lower))
        self.upper = np.append(self.upper, np.full(n, upper))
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

    def constrain(self, rows: sparse.csr_array, lower: Floats | float, upper: float) -> None:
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
        is_chosen = solution[self.is_binary] > 0.5
        kwh = (self.padded(self.cell_kwh) @ solution)[is_chosen[self.cell_binary]]
        kwh = np.clip(kwh, self.offers.slice_min_kwh, self.offers.slice_max_kwh)
        return Schedule(self.offers, self.shift_steps[is_chosen], kwh)
