"""Give each home of a substation a smart-meter profile, by a genetic algorithm."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from features.arrays import Floats, Ints
from features.calendar import CLOCK_SLOTS

POPULATION = 32
MUTATIONS = 1.5  # homes in each child, on average
MAX_TILT = 2.5
TOLERANCE = 0.002  # the search stops at an error of this share of the target's size


@dataclass(frozen=True)
class ProfilePool:
    """The smart-meter profiles that can be assigned to homes."""

    kwh: Floats  # profile x day x clock slot, without gaps

    @cached_property
    def mean_day(self) -> Floats:
        return np.asarray(self.kwh.mean(axis=1, dtype=np.float64))

    @cached_property
    def _by_slot(self) -> Floats:
        """Slot before day, which makes taking each day's peak many times faster."""
        return np.ascontiguousarray(self.kwh.transpose(0, 2, 1), np.float32).reshape(len(self), -1)

    def __len__(self) -> int:
        return len(self.kwh)

    def total(self, assignment: Ints) -> Floats:
        """Return the substation's load in kWh, day x clock slot."""
        return np.tensordot(np.bincount(assignment, minlength=len(self)), self.kwh, 1)

    def mean_daily_peak(self, counts: Ints) -> Floats:
        """Return the mean daily peak in kWh for each row of how many homes have each profile."""
        totals = counts.astype(np.float32) @ self._by_slot
        return np.asarray(totals.reshape(len(counts), CLOCK_SLOTS, -1).max(axis=1).mean(axis=1))


@dataclass(frozen=True)
class PeakAndMean:
    """Fitness F = w |error in mean daily peak| + (1 - w) |error in mean|. It needs no monitor."""

    peak_mean_kwh: float
    mean_kwh: float
    weight: float = 0.9
    generations: ClassVar[int] = 60

    def __post_init__(self) -> None:
        if not 0 <= self.weight <= 1:
            raise ValueError(f"the weight is {self.weight}; give one from 0 to 1")

    @property
    def size(self) -> float:
        return self.weight * abs(self.peak_mean_kwh) + (1 - self.weight) * abs(self.mean_kwh)

    def error(self, pool: ProfilePool, counts: Ints) -> Floats:
        peak_error = np.abs(pool.mean_daily_peak(counts) - self.peak_mean_kwh)
        mean_error = np.abs(counts @ pool.mean_day.mean(axis=1) - self.mean_kwh)
        return np.asarray(self.weight * peak_error + (1 - self.weight) * mean_error)


@dataclass(frozen=True)
class MeanDay:
    """Fitness G: the Euclidean distance from a monitored substation's mean day."""

    kwh: Floats
    generations: ClassVar[int] = 300

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.kwh))

    def error(self, pool: ProfilePool, counts: Ints) -> Floats:
        return np.asarray(np.linalg.norm(counts @ pool.mean_day - self.kwh, axis=1))


Fitness = PeakAndMean | MeanDay


def buddy(pool: ProfilePool, homes: int, fitness: Fitness, seed: int) -> tuple[Ints, float]:
    """Return each home's row of the pool, and the fitness error that is left, in kWh.

    The fittest two cross over, then the next two, and so on. Children compete with their parents.
    """
    rng = np.random.default_rng(seed)
    # Uniform draws for hundreds of homes would all add up to nearly the same load, so each of the
    # first assignments is tilted by its own amount towards small or large users.
    rank = pool.mean_day.mean(axis=1).argsort().argsort() / len(pool)
    weights = np.exp(np.outer(np.sinh(np.linspace(-MAX_TILT, MAX_TILT, POPULATION)), rank))
    drawn = np.array([rng.choice(len(pool), homes, p=row / row.sum()) for row in weights])
    population = _capped(drawn, len(pool), rng)
    errors = fitness.error(pool, _counts(population, len(pool)))
    for _ in range(fitness.generations):
        fittest = np.argsort(errors, kind="stable")[:POPULATION]
        population, errors = population[fittest], errors[fittest]
        if errors[0] <= TOLERANCE * fitness.size:
            break
        parents = np.stack([population[::2], population[1::2]])
        is_swapped = rng.random(parents.shape[1:]) < 0.5
        children = np.where(is_swapped, parents[::-1], parents).reshape(-1, homes)
        is_mutated = rng.random(children.shape) < MUTATIONS / homes
        children[is_mutated] = rng.integers(len(pool), size=is_mutated.sum())
        children = _capped(children, len(pool), rng)
        population = np.vstack([population, children])
        errors = np.append(errors, fitness.error(pool, _counts(children, len(pool))))
    return population[errors.argmin()], float(errors.min())


def random_assignment(profiles: int, homes: int, rng: np.random.Generator) -> Ints:
    """Return random profiles within the cap, which is the benchmark that buddying must beat."""
    return np.asarray(_capped(rng.integers(profiles, size=(1, homes)), profiles, rng)[0])


def _counts(population: Ints, profiles: int) -> Ints:
    cells = population + profiles * np.arange(len(population))[:, None]
    return np.bincount(cells.ravel(), minlength=len(population) * profiles).reshape(-1, profiles)


def _capped(population: Ints, profiles: int, rng: np.random.Generator) -> Ints:
    """Reassign homes in place, so that no profile has more than a tenth of them, or one."""
    homes = population.shape[1]
    cap = max(homes // 10, 1)
    if profiles * cap < homes:
        raise ValueError(
            f"{homes} homes need {-(-homes // cap)} profiles, as at most {cap} may share one, "
            f"and the pool has {profiles}"
        )
    counts = _counts(population, profiles)
    for member in np.flatnonzero(counts.max(axis=1) > cap):
        order = np.argsort(population[member], kind="stable")
        ordered = population[member, order]
        surplus = order[cap:][ordered[cap:] == ordered[:-cap]]
        room = np.repeat(np.arange(profiles), np.maximum(cap - counts[member], 0))
        population[member, surplus] = rng.choice(room, len(surplus), replace=False)
    return population
