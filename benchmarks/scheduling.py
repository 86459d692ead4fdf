"""Aggregate, schedule and disaggregate simulated offers, and time a solver on the same.

python -m benchmarks.scheduling [--offers 100000] [--solver-offers 1000]
"""

import argparse
import resource
import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp

from features.arrays import Bools, Ints, ragged_index
from features.calendar import CLOCK_SLOTS, HALF_HOUR, PERIOD_HOURS, PERIOD_MINUTES
from market.aggregation.grouping import Similarity
from market.aggregation.start_alignment import Aggregation, aggregate
from market.offers.batch import PERIOD_S, OfferBatch
from market.offers.frame import validate_offers, with_totals
from market.scheduling.prices import Prices
from market.scheduling.programme import Programme, add_spot_cost
from market.scheduling.spot import costs, schedule_spot

MIDNIGHT = pd.Timestamp("2025-01-14", tz="UTC")
LOCATIONS = 14
KINDS = {
    "appliance": 0.45,
    "car that shifts": 0.25,
    "car that modulates": 0.1,
    "heat pump": 0.1,
    "battery": 0.1,
}


def simulated_offers(count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Return a frame of offers, in the shares of `KINDS`."""
    kind = np.sort(rng.choice(len(KINDS), count, p=list(KINDS.values())))
    parts = _cycles(kind[kind < 3], rng), _stores(kind[kind >= 3] == 4, rng)
    offers = pd.concat(parts).sample(frac=1, random_state=rng, ignore_index=True)
    ids, locations = offers.index.astype("str"), rng.integers(LOCATIONS, size=count).astype(str)
    return offers.assign(offer_id=ids, unit_id=ids, location=locations, probability=1.0)


def _cycles(kind: Ints, rng: np.random.Generator) -> pd.DataFrame:
    count, is_car = len(kind), kind > 0

    def by_kind(*ranges: tuple[int, int]) -> Ints:
        return np.choose(kind, [rng.integers(lower, upper + 1, count) for lower, upper in ranges])

    n_slices, charger = by_kind((2, 5), (2, 10), (16, 28)), rng.choice([1.8, 3.7, 5.5], count)
    offer, _ = ragged_index(n_slices)
    low = np.where(is_car[offer], 0, rng.uniform(0.1, 0.6, len(offer)))
    full = np.where(
        kind == 1, n_slices - rng.random(count), n_slices * rng.uniform(0.1, 0.6, count)
    )
    return OfferBatch(
        ids=np.full(count, "", object),
        locations=np.full(count, "", object),
        earliest_s=int(MIDNIGHT.timestamp()) + by_kind((12, 46), (32, 46), (32, 46)) * PERIOD_S,
        step_s=np.full(count, PERIOD_S),
        time_flex_steps=by_kind((2, 40), (2, 20), (0, 0)),
        n_slices=n_slices,
        slice_min_kwh=low,
        slice_max_kwh=np.where(is_car[offer], charger[offer], low),
        min_kwh=np.where(is_car, charger * full, 0),
        max_kwh=np.where(is_car, charger * full, np.inf),
    ).to_frame()


def _stores(is_battery: Bools, rng: np.random.Generator) -> pd.DataFrame:
    """Return day-long offers of batteries and warm rooms, which end no lower than they start."""
    count, battery = len(is_battery), is_battery[:, None]
    power, size = rng.uniform(1.5, 2.5, (count, 1)), rng.uniform(3, 13, (count, 1))
    retention = np.where(is_battery, 1, rng.uniform(0.97, 0.995, count))
    usual = ~battery * rng.uniform(0.1, 0.9, (count, CLOCK_SLOTS))
    path = usual.copy()
    for step in range(1, CLOCK_SLOTS):
        path[:, step] += retention * path[:, step - 1]
    is_last = np.arange(CLOCK_SLOTS) == CLOCK_SLOTS - 1
    lists = {
        "slice_min_kwh": 0 * usual - battery * power,
        "slice_max_kwh": 0 * usual + power,
        "slice_state_min_kwh": path - size / 2 * ~is_last,
        "slice_state_max_kwh": path + size / 2,
        "slice_usual_kwh": usual,
        "slice_home_kwh": battery * rng.normal(0.2, 0.4, usual.shape),
    }
    offers = pd.DataFrame({name: kwh.tolist() for name, kwh in lists.items()}).assign(
        earliest_start=MIDNIGHT,
        latest_start=MIDNIGHT,
        step_minutes=PERIOD_MINUTES,
        retention=retention,
        efficiency=np.where(is_battery, 0.9, 1),
        wear_per_kwh=0.01,
    )
    return with_totals(offers)


def simulated_prices(rng: np.random.Generator) -> Prices:
    """Return two days of spot prices that peak in the evening."""
    hour = np.arange(2 * CLOCK_SLOTS) * PERIOD_HOURS
    spot = 80 + 40 * np.cos((hour - 17) * np.pi / 12) + rng.normal(0, 10, len(hour))
    ts = pd.date_range(MIDNIGHT, periods=len(hour), freq=HALF_HOUR)
    return Prices.from_frame(
        pd.DataFrame({"ts": ts, "spot_per_mwh": spot, "export_per_mwh": 0.8 * spot})
    )


@contextmanager
def timed(name: str, seconds: dict[str, float]) -> Iterator[None]:
    """Print the time that a block takes, and record its CPU time under `name`."""
    wall, cpu = time.perf_counter(), time.process_time()
    yield
    seconds[name] = time.process_time() - cpu
    print(f"{name:<34} {seconds[name]:8.3f} s CPU {time.perf_counter() - wall:8.3f} s wall")


def solver_seconds(offers: OfferBatch, prices: Prices) -> float:
    """Return the CPU time of a solver call for each offer, without building its programme."""
    problems = []
    for at in range(len(offers)):
        programme = Programme(offers[np.arange(len(offers)) == at])
        cost, _ = add_spot_cost(programme, prices)
        rows = [LinearConstraint(programme.padded(a), *ends) for a, *ends in programme.constraints]
        bounds = Bounds(programme.lower, programme.upper)
        problems.append(
            {"c": cost, "integrality": programme.is_binary, "bounds": bounds, "constraints": rows}
        )
    seconds: dict[str, float] = {}
    with timed(f"a solver call for each of {len(offers):,}", seconds):
        solver_cost = sum(milp(**each, options={"mip_rel_gap": 0}).fun for each in problems) / 1000
    cost = costs(schedule_spot(offers, prices), prices).sum()
    print(f"those cost {cost:.4f} on arrays, against the solver's {solver_cost:.4f}")
    return sum(seconds.values())


def kept_if_prices_change(aggregation: Aggregation, prices: Prices) -> float:
    """Return the share of the saving that the aggregates keep if scheduled again at `prices`."""
    again = aggregation.disaggregate(schedule_spot(aggregation.aggregates, prices)).checked()
    offers = aggregation.members
    unmoved, best, paid = (
        costs(each, prices).sum()
        for each in (offers.unmoved(), schedule_spot(offers, prices), again)
    )
    return float((unmoved - paid) / (unmoved - best))


def main() -> None:
    """Print the time of each stage, what aggregation loses, and the solver's time."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--offers", type=int, default=100_000)
    parser.add_argument("--solver-offers", type=int, default=1000)
    arguments = parser.parse_args()
    rng = np.random.default_rng(0)
    prices, frame = simulated_prices(rng), simulated_offers(arguments.offers, rng)

    with timed("validate and pack", {}):
        validate_offers(frame)
        offers = OfferBatch.from_frame(frame)
    seconds: dict[str, float] = {}
    with timed("schedule", seconds):
        schedule = schedule_spot(offers, prices)
    with timed("aggregate", seconds):
        aggregation = aggregate(schedule, Similarity())
    with timed("disaggregate and check", seconds):
        aggregation.disaggregate(aggregation.summed.checked()).checked()
    print(f"{len(offers):,} simulated offers: {sum(seconds.values()):.1f} s CPU")
    time_pct, amount_pct = aggregation.flexibility_loss(overall=True).iloc[0]
    lost = f"{time_pct:.1f}% of time flexibility and {amount_pct:.1f}% of amount flexibility"
    print(f"{len(aggregation.aggregates):,} aggregates give up {lost}")
    kept = kept_if_prices_change(aggregation, simulated_prices(rng))
    print(f"scheduled again at another day's prices, they keep {kept:.1%} of the saving")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")

    sample = OfferBatch.from_frame(frame[: arguments.solver_offers])
    slow = solver_seconds(sample, prices) * len(offers) / len(sample)
    print(
        f"extrapolated to all: {slow:,.0f} s, or {slow / sum(seconds.values()):,.0f} times as long"
    )


if __name__ == "__main__":
    main()
