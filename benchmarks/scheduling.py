"""Aggregate, schedule and disaggregate simulated offers, and time a solver on the same.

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

from features.arrays import Ints
from features.calendar import CLOCK_SLOTS, HALF_HOUR, PERIOD_HOURS
from market.aggregation.grouping import Similarity
from market.aggregation.start_alignment import aggregate
from market.offers.batch import PERIOD_S, OfferBatch, Schedule, ragged_index
from market.offers.frame import validate_offers
from market.scheduling.prices import Prices
from market.scheduling.programme import Programme
from market.scheduling.spot import schedule_spot

MIDNIGHT = pd.Timestamp("2025-01-14", tz="UTC")
LOCATIONS = 14
KINDS = {"appliance": 0.55, "car that shifts": 0.25, "car that modulates": 0.1, "heat pump": 0.1}


def simulated_offers(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return a frame of offers from appliances, cars and heat pumps, in the shares of `KINDS`."""
    kind = rng.choice(len(KINDS), count, p=list(KINDS.values()))
    is_car = (kind == 1) | (kind == 2)

    def by_kind(*ranges: tuple[int, int]) -> Ints:
        return np.choose(kind, [rng.integers(lower, upper + 1, count) for lower, upper in ranges])

    slot = by_kind((12, 46), (32, 46), (32, 46), (0, 40))
    time_flex_steps = by_kind((2, 40), (2, 20), (0, 0), (0, 0))
    n_slices = by_kind((2, 5), (2, 10), (16, 28), (8, 8))
    offer, _ = ragged_index(n_slices)
    charger = rng.choice([1.8, 3.7, 5.5], count)
    low = np.where(is_car[offer], 0, rng.uniform(0.1, 0.6, len(offer)))
    high = np.where(is_car[offer], charger[offer], low + 0.5 * (kind == 3)[offer])
    full = np.where(
        kind == 1, n_slices - rng.random(count), n_slices * rng.uniform(0.1, 0.6, count)
    )
    ids = np.arange(count).astype(str).astype(object)
    offers = OfferBatch(
        ids=ids,
        locations=ids[rng.integers(min(LOCATIONS, count), size=count)],
        earliest_s=int(MIDNIGHT.timestamp()) + slot * PERIOD_S,
        step_s=np.full(count, PERIOD_S),
        time_flex_steps=time_flex_steps,
        n_slices=n_slices,
        slice_min_kwh=low,
        slice_max_kwh=high,
        min_kwh=np.where(is_car, charger * full, 0),
        max_kwh=np.where(is_car, charger * full, np.inf),
    ).to_frame()
    return offers.assign(unit_id=offers["offer_id"], probability=1.0)


def simulated_prices(rng: np.random.Generator) -> Prices:
    """Return two days of spot prices that peak in the evening."""
    hour = np.arange(2 * CLOCK_SLOTS) * PERIOD_HOURS
    spot = 80 + 40 * np.cos((hour - 17) * np.pi / 12) + rng.normal(0, 10, len(hour))
    ts = pd.date_range(MIDNIGHT, periods=len(hour), freq=HALF_HOUR)
    return Prices.from_frame(pd.DataFrame({"ts": ts, "spot_per_mwh": spot}))


@contextmanager
def timed(name: str, seconds: dict[str, float]) -> Iterator[None]:
    """Print the time that a block takes, and record its CPU time under `name`."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    seconds[name] = time.process_time() - cpu
    print(f"{name:<34} {seconds[name]:8.3f} s CPU {time.perf_counter() - wall:8.3f} s wall")


def spot_cost(schedule: Schedule, prices: Prices) -> float:
    """Return the spot cost of a schedule."""
    return prices.import_cost(prices.load_mwh(schedule))


def compare_with_solver(offers: OfferBatch, prices: Prices) -> None:
    """Time `schedule_spot` against a solver call for each offer, without building its programme."""
    problems = []
    for at in range(len(offers)):
        programme = Programme(offers[np.arange(len(offers)) == at])
        spot = prices.mean_import(programme.cell_start_s, programme.cell_end_s)
        problems.append(
            {
                "c": spot @ programme.cell_kwh,
                "integrality": programme.is_binary,
                "bounds": Bounds(programme.lower, programme.upper),
                "constraints": [LinearConstraint(*each) for each in programme.constraints],
            }
        )
    seconds: dict[str, float] = {}
    with timed("a solver call for each", seconds):
        solver_cost = sum(milp(**each, options={"mip_rel_gap": 0}).fun for each in problems) / 1000
    with timed("the same offers on arrays", seconds):
        schedule = schedule_spot(offers, prices)
    slow, fast = seconds.values()
    print(f"{len(offers):,} offers: {slow / fast:,.0f} times as fast")
    print(f"cost {spot_cost(schedule, prices):.6f}, against the solver's {solver_cost:.6f}")


def main() -> None:
    """Print the time of each stage, and what aggregation loses."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--offers", type=int, default=1_000_000)
    parser.add_argument("--solver-offers", type=int, default=5000)
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    prices, frame = simulated_prices(rng), simulated_offers(arguments.offers, rng)

    seconds: dict[str, float] = {}
    with timed("validate and pack", seconds):
        validate_offers(frame)
        offers = OfferBatch.from_frame(frame)
    with timed("aggregate", seconds):
        aggregation = aggregate(offers, Similarity())
    with timed("schedule the aggregates", seconds):
        aggregated = schedule_spot(aggregation.aggregates, prices)
    with timed("disaggregate, check and list", seconds):
        disaggregated = aggregation.disaggregate(aggregated).checked()
        slices = len(disaggregated.to_frame())
    print(f"{len(offers):,} simulated offers, {slices:,} slices: {sum(seconds.values()):.1f} s CPU")
    time_pct, amount_pct = aggregation.flexibility_loss(overall=True).iloc[0]
    lost = f"{time_pct:.1f}% of time flexibility and {amount_pct:.1f}% of amount flexibility"
    print(f"{len(aggregated.offers):,} aggregates give up {lost}")
    with timed("schedule every offer alone", seconds):
        alone = schedule_spot(offers, prices)
    unmoved, optimum, paid = (
        spot_cost(each, prices) for each in (offers.unmoved(), alone, disaggregated)
    )
    print(f"aggregates keep {(unmoved - paid) / (unmoved - optimum):.1%} of the spot saving")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
    compare_with_solver(OfferBatch.from_frame(frame[: arguments.solver_offers]), prices)


if __name__ == "__main__":
    main()
