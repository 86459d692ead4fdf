"""Aggregate, schedule and split simulated offers, and race spot scheduling against a solver.

python -m benchmarks.scheduling [--offers 1000000] [--solver-offers 5000]
"""

import argparse
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

from features.arrays import Floats
from market.aggregation import Similarity, aggregate
from market.offers.batch import OfferBatch, Schedule, spread
from market.offers.frame import validate_offers
from market.scheduling.prices import Prices
from market.scheduling.programme import Programme
from market.scheduling.spot import schedule_spot
from pipelines.offers.planning import flexibility_lost

MIDNIGHT = pd.Timestamp("2025-01-14", tz="UTC")
STEP, LOCATIONS = 1800, 14
KINDS = {"appliance": 0.55, "car that shifts": 0.25, "car that modulates": 0.1, "heat pump": 0.1}


def simulated_offers(count: int, random: np.random.Generator) -> pd.DataFrame:
    kind = random.choice(len(KINDS), count, p=list(KINDS.values()))
    is_car = (kind == 1) | (kind == 2)

    def whole(*ranges: tuple[int, int]) -> Floats:
        return np.choose(kind, [random.integers(least, most + 1, count) for least, most in ranges])

    slot = whole((12, 46), (32, 46), (32, 46), (0, 40)).astype(int)
    shifts = whole((2, 40), (2, 20), (0, 0), (0, 0)).astype(int)
    counts = whole((2, 5), (2, 10), (16, 28), (8, 8)).astype(int)
    owner, _ = spread(counts)
    charger = random.choice([1.8, 3.7, 5.5], count)
    low = np.where(is_car[owner], 0, random.uniform(0.1, 0.6, len(owner)))
    high = np.where(is_car[owner], charger[owner], low + 0.5 * (kind == 3)[owner])
    full = np.where(
        kind == 1, counts - random.random(count), counts * random.uniform(0.1, 0.6, count)
    )
    ids = np.arange(count).astype(str).astype(object)
    offers = OfferBatch(
        ids=ids,
        locations=ids[random.integers(min(LOCATIONS, count), size=count)],
        earliest=int(MIDNIGHT.timestamp()) + slot * STEP,
        step=np.full(count, STEP),
        shifts=shifts,
        counts=counts,
        low=low,
        high=high,
        min_kwh=np.where(is_car, charger * full, 0),
        max_kwh=np.where(is_car, charger * full, np.inf),
    ).frame()
    return offers.assign(unit_id=offers["offer_id"], probability=1.0)


def simulated_prices(random: np.random.Generator) -> Prices:
    hour = np.arange(96) / 2
    spot = 80 + 40 * np.cos((hour - 17) * np.pi / 12) + random.normal(0, 10, len(hour))
    ts = pd.date_range(MIDNIGHT, periods=len(hour), freq="30min")
    return Prices.of(pd.DataFrame({"ts": ts, "spot_per_mwh": spot}))


@contextmanager
def timed(name: str, seconds: dict[str, float]) -> Iterator[None]:
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    seconds[name] = time.process_time() - cpu
    print(f"{name:<34} {seconds[name]:8.3f} s CPU {time.perf_counter() - wall:8.3f} s wall")


def cost_of(schedule: Schedule, prices: Prices) -> float:
    return prices.spot_cost(prices.load_mwh(schedule))


def race(offers: OfferBatch, prices: Prices) -> None:
    """Only the solver's own calls are timed: building its programmes is not held against it."""
    problems = []
    for at in range(len(offers)):
        programme = Programme(offers[np.arange(len(offers)) == at])
        problems.append(
            {
                "c": prices.spot_over(programme.start, programme.end) @ programme.cell_kwh,
                "integrality": np.arange(programme.size) < len(programme.offer),
                "bounds": Bounds(programme.lower, programme.upper),
                "constraints": [LinearConstraint(*rule) for rule in programme.rules],
            }
        )
    seconds: dict[str, float] = {}
    with timed("a solver call for each", seconds):
        solver_cost = sum(milp(**each, options={"mip_rel_gap": 0}).fun for each in problems) / 1000
    with timed("the same offers on arrays", seconds):
        schedule = schedule_spot(offers, prices)
    slow, fast = seconds.values()
    print(f"{len(offers):,} offers: {slow / fast:,.0f} times as fast")
    print(f"cost {cost_of(schedule, prices):.6f}, against the solver's {solver_cost:.6f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--offers", type=int, default=1_000_000)
    parser.add_argument("--solver-offers", type=int, default=5000)
    arguments = parser.parse_args()
    random = np.random.default_rng(0)
    prices, frame = simulated_prices(random), simulated_offers(arguments.offers, random)

    seconds: dict[str, float] = {}
    with timed("validate and pack", seconds):
        validate_offers(frame)
        offers = OfferBatch.of(frame)
    with timed("aggregate", seconds):
        aggregation = aggregate(offers, Similarity())
    with timed("schedule the aggregates", seconds):
        whole = schedule_spot(aggregation.aggregates, prices)
    with timed("split, check and list", seconds):
        split = aggregation.split(whole).checked()
        slices = len(split.rows())
    print(f"{len(offers):,} simulated offers, {slices:,} slices: {sum(seconds.values()):.1f} s CPU")
    print(f"{len(whole.offers):,} aggregates give up {flexibility_lost(aggregation)}")
    with timed("schedule every offer alone", seconds):
        alone = schedule_spot(offers, prices)
    usual, least, paid = (cost_of(each, prices) for each in (offers.unmoved(), alone, split))
    print(f"aggregates keep {(usual - paid) / (usual - least):.1%} of the spot saving")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    race(OfferBatch.of(frame[: arguments.solver_offers]), prices)


if __name__ == "__main__":
    main()
