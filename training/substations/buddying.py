"""Give each home of a substation a smart-meter profile, by a genetic algorithm."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from features.arrays import Floats, Ints

POPULATION = 32
MUTATIONS = 1.5  # homes in each child, on average
MAX_TILT = 2.5
GOOD_ENOUGH = 0.002  # of the target


@dataclass(frozen=True)
class ProfilePool:
    kwh: Floats  # profile x day x 48, without gaps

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
        """Day x 48: the substation's load."""
        return np.tensordot(np.bincount(assignment, minlength=len(self)), self.kwh, 1)

    def mean_daily_peak(self, counts: Ints) -> Floats:
        """For each row of how many homes have each profile."""
        totals = (counts.astype(np.float32) @ self._by_slot).reshape(len(counts), 48, -1)
        return np.asarray(totals.max(axis=1).mean(axis=1))


@dataclass(frozen=True)
class PeakAndMean:
    """Fitness F. It needs no monitor, as both targets can be predicted."""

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
    """Fitness G: the distance from a monitored substation's average day."""

    kwh: Floats
    generations: ClassVar[int] = 300

    @property
    def size(self) -> float:
        return float(np.linalg.norm(self.kwh))

    def error(self, pool: ProfilePool, counts: Ints) -> Floats:
        return np.asarray(np.linalg.norm(counts @ pool.mean_day - self.kwh, axis=1))


Fitness = PeakAndMean | MeanDay


def cap_for(homes: int) -> int:
    """The most homes that may share a profile: a tenth, and at least one."""
    return max(homes // 10, 1)


def buddy(pool: ProfilePool, homes: int, fitness: Fitness, seed: int) -> tuple[Ints, float]:
    """Each home's profile, and the fitness error that is left, in kWh.

    The fittest two cross over, then the next two, and so on. Children compete with their parents.
    """
    rng = np.random.default_rng(seed)
    population = _capped(_first_generation(pool, homes, rng), len(pool), rng)
    errors = fitness.error(pool, _counts(population, len(pool)))
    for _ in range(fitness.generations):
        fittest = np.argsort(errors, kind="stable")[:POPULATION]
        population, errors = population[fittest], errors[fittest]
        if errors[0] <= GOOD_ENOUGH * fitness.size:
            break
        first, second = population[::2], population[1::2]
        is_swapped = rng.random(first.shape) < 0.5
        children = np.vstack(
            [np.where(is_swapped, second, first), np.where(is_swapped, first, second)]
        )
        is_mutated = rng.random(children.shape) < MUTATIONS / homes
        children[is_mutated] = rng.integers(len(pool), size=is_mutated.sum())
        children = _capped(children, len(pool), rng)
        population = np.vstack([population, children])
        errors = np.append(errors, fitness.error(pool, _counts(children, len(pool))))
    return population[errors.argmin()], float(errors.min())


def random_assignment(profiles: int, homes: int, rng: np.random.Generator) -> Ints:
    """What buddying has to beat: any profiles, within the cap."""
    return np.asarray(_capped(rng.integers(profiles, size=(1, homes)), profiles, rng)[0])


def _first_generation(pool: ProfilePool, homes: int, rng: np.random.Generator) -> Ints:
    """Random, each member leaning by its own amount to small or to large users.

    Even draws for hundreds of homes would all add up to nearly the same load.
    """
    rank = pool.mean_day.mean(axis=1).argsort().argsort() / len(pool)
    tilts = np.sinh(np.linspace(-MAX_TILT, MAX_TILT, POPULATION))
    odds = np.exp(np.outer(tilts, rank))
    return np.array([rng.choice(len(pool), homes, p=row / row.sum()) for row in odds])


def _counts(population: Ints, profiles: int) -> Ints:
    cells = population + profiles * np.arange(len(population))[:, None]
    return np.bincount(cells.ravel(), minlength=len(population) * profiles).reshape(-1, profiles)


def _capped(population: Ints, profiles: int, rng: np.random.Generator) -> Ints:
    """Move the homes beyond a profile's cap to profiles that have room, in place."""
    homes = population.shape[1]
    cap = cap_for(homes)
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
