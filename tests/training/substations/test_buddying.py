import numpy as np
import pytest

from training.substations.buddying import (
    MeanDay,
    PeakAndMean,
    ProfilePool,
    buddy,
    random_assignment,
)


def homes(count, seed, size=1.0):
    rng = np.random.default_rng(seed)
    peak = np.exp(-(((np.arange(48) - rng.normal(36, 5, (count, 1, 1))) / 4) ** 2))
    sizes = size * rng.lognormal(0, 0.6, (count, 1, 1))
    return (sizes * (0.1 + 0.4 * peak) * rng.gamma(4, 0.25, (count, 28, 48))).astype(np.float32)


POOL = ProfilePool(homes(60, seed=0))


def fitness_for(kind, load):
    if kind == "G":
        return MeanDay(load.mean(axis=0))
    return PeakAndMean(load.max(axis=1).mean(), load.mean())


@pytest.mark.parametrize("kind", ["F", "G"])
@pytest.mark.parametrize("size", [0.6, 1.5])
def test_buddying_beats_random_assignment_on_later_days_and_their_peaks(kind, size):
    load = homes(50, seed=1, size=size).sum(axis=0)
    assignment, _ = buddy(ProfilePool(POOL.kwh[:, :14]), 50, fitness_for(kind, load[:14]), seed=0)

    def errors(assignment):
        estimate, actual = POOL.total(assignment)[14:], load[14:]
        return np.abs(estimate - actual).mean(), np.abs(estimate.max(1) - actual.max(1)).mean()

    rng = np.random.default_rng(0)
    by_chance = np.mean([errors(random_assignment(60, 50, rng)) for _ in range(20)], axis=0)
    assert (errors(assignment) < 0.75 * by_chance).all()


def test_the_search_improves_on_its_first_generation(monkeypatch):
    fitness = MeanDay(POOL.total(np.arange(30)).mean(axis=0))
    error = buddy(POOL, 30, fitness, seed=0)[1]
    monkeypatch.setattr(MeanDay, "generations", 0)
    assert error < 0.25 * buddy(POOL, 30, fitness, seed=0)[1]


@pytest.mark.parametrize(("count", "cap"), [(1, 1), (9, 1), (19, 1), (20, 2), (400, 40)])
def test_no_profile_goes_to_more_than_a_tenth_of_homes_however_much_it_would_help(count, cap):
    assignment, _ = buddy(POOL, count, PeakAndMean(1e6, 1e6), seed=0)
    assert len(assignment) == count
    assert np.bincount(assignment).max() == cap


@pytest.mark.parametrize("weight", [0, 0.3, 1])
def test_the_error_is_the_weighted_miss_of_peak_and_mean(weight):
    assignment, error = buddy(POOL, 30, PeakAndMean(30, 2, weight), seed=0)
    load = POOL.total(assignment)
    peak_miss, mean_miss = abs(load.max(axis=1).mean() - 30), abs(load.mean() - 2)
    assert error == pytest.approx(weight * peak_miss + (1 - weight) * mean_miss, abs=1e-4)


def test_the_seed_decides_the_assignment():
    one, again, other = (buddy(POOL, 30, PeakAndMean(14, 6), seed)[0] for seed in (1, 1, 2))
    assert one.tolist() == again.tolist() != other.tolist()


def test_a_pool_too_small_for_the_cap_is_refused():
    with pytest.raises(ValueError, match="19 homes need 19 profiles"):
        buddy(ProfilePool(POOL.kwh[:18]), 19, PeakAndMean(5, 2), seed=0)
