"""Offers as a mixed-integer programme, to which costs and limits are then added.

Each possible start has a binary. Each slice of each start (a cell) that has room has an amount,
which is zero unless that start is chosen.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, OptimizeResult, milp

from features.arrays import Floats, Ints
from market.offers.batch import OfferBatch, Schedule, spread
from market.scheduling.limits import UnsolvableError

MAX_CELLS = 1_000_000
INFEASIBLE = 2


def matrix(values: Floats | float, rows: Ints, columns: Ints, *shape: int) -> sparse.csr_array:
    return sparse.csr_array((values * np.ones(len(rows)), (rows, columns)), shape=shape)


class Programme:
    def __init__(self, offers: OfferBatch) -> None:
        if (cells := int((offers.shifts + 1) @ offers.counts)) > MAX_CELLS:
            raise UnsolvableError(
                f"{len(offers):,} offers have {cells:,} slices over all their starts, and the "
                f"solver is given at most {MAX_CELLS:,}. Aggregate them, or schedule fewer at once."
            )
        self.offers = offers
        self.offer, self.shift = spread(offers.shifts + 1)
        self.choice, position = spread(offers.counts[self.offer])
        self.cell_offer = self.offer[self.choice]
        self.steps_in = self.shift[self.choice] + position
        step = offers.step[self.cell_offer]
        self.start = offers.earliest[self.cell_offer] + self.steps_in * step
        self.end = self.start + step

        slices = offers.first[self.cell_offer] + position
        free = np.flatnonzero(offers.room[slices] > 0)
        starts, size = len(self.offer), len(self.offer) + len(free)
        amounts = np.arange(starts, size)
        self.cell_kwh = matrix(offers.low[slices], np.arange(cells), self.choice, cells, size)
        self.cell_kwh += matrix(1, free, amounts, cells, size)

        self.lower = np.zeros(size)
        self.upper = np.append(np.ones(starts), offers.room[slices[free]])
        self.rules: list[tuple[sparse.csr_array, Floats | float, Floats | float]] = []
        self.require(matrix(1, self.offer, np.arange(starts), len(offers), size), 1, 1)
        each = np.arange(len(free))
        room = matrix(self.upper[amounts], each, self.choice[free], len(free), size)
        self.require(matrix(1, each, amounts, len(free), size) - room, -np.inf, 0)
        extra, every = matrix(1, self.choice[free], amounts, starts, size), np.arange(starts)
        least = matrix(offers.least_extra[self.offer], every, every, starts, size)
        most = matrix(offers.most_extra[self.offer], every, every, starts, size)
        self.require(extra - least, 0, np.inf)
        self.require(extra - most, -np.inf, 0)

    @property
    def size(self) -> int:
        return len(self.lower)

    def add_variables(self, count: int, lower: float = -np.inf) -> Ints:
        self.lower = np.append(self.lower, np.full(count, lower))
        self.upper = np.append(self.upper, np.full(count, np.inf))
        return np.arange(self.size - count, self.size)

    def widened(self, rows: sparse.csr_array) -> sparse.csr_array:
        """With a column for every variable that there now is."""
        rows = sparse.csr_array(rows, copy=True)
        rows.resize((rows.shape[0], self.size))
        return rows

    def require(self, rows: sparse.csr_array, least: Floats | float, most: Floats | float) -> None:
        self.rules.append((rows, least, most))

    def solve(self, cost: Floats, seconds: float) -> OptimizeResult:
        rules = [LinearConstraint(self.widened(rows), *ends) for rows, *ends in self.rules]
        is_binary = np.arange(self.size) < len(self.offer)
        found = milp(
            cost,
            integrality=is_binary,
            bounds=Bounds(self.lower, self.upper),
            constraints=rules,
            options={"time_limit": seconds},
        )
        if found.x is not None and (np.abs(found.x - found.x.round())[is_binary] > 1e-12).any():
            # A start chosen to 0.999999 leaks energy, so solve the amounts again with it whole.
            whole = found.x.round()
            fixed = Bounds(*(np.where(is_binary, whole, end) for end in (self.lower, self.upper)))
            found.x = milp(cost, bounds=fixed, constraints=rules).x
        return found

    def schedule(self, solution: Floats) -> Schedule:
        is_chosen = solution[: len(self.offer)] > 0.5
        kwh = (self.widened(self.cell_kwh) @ solution)[is_chosen[self.choice]]
        offers = self.offers
        return Schedule(offers, self.shift[is_chosen], np.clip(kwh, offers.low, offers.high))
