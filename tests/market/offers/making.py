"""Small offers and prices for the tests of aggregation, scheduling and value."""

import itertools

import numpy as np
import pandas as pd

from market.offers.batch import OfferBatch
from market.offers.frame import OFFER_TYPES, validate_offers
from market.scheduling.prices import FOREVER_S, Prices

START = pd.Timestamp("2025-01-14", tz="UTC")
MINUTE = pd.Timedelta(minutes=1)


def offer(low, high=None, *, total=None, at=0, shifts=0, step=30, location=""):
    """`at` is the earliest start, in minutes from START."""
    high = low if high is None else high
    min_kwh, max_kwh = total or (sum(low), sum(high))
    earliest = START + at * MINUTE
    return {
        "earliest_start": earliest,
        "latest_start": earliest + shifts * step * MINUTE,
        "step_minutes": step,
        "slice_min_kwh": [float(kwh) for kwh in low],
        "slice_max_kwh": [float(kwh) for kwh in high],
        "min_kwh": min_kwh,
        "max_kwh": max_kwh,
        "probability": 1.0,
        "location": location,
    }


def with_ids(offers):
    return [row | {"offer_id": f"o{n}", "unit_id": f"o{n}"} for n, row in enumerate(offers)]


def frame(*offers):
    rows = pd.DataFrame(with_ids(offers)).astype(OFFER_TYPES)
    validate_offers(rows)
    return rows


def batch(*offers):
    return OfferBatch.from_frame(pd.DataFrame(with_ids(offers)))


def price_rows(spot, step=30, start=START, **columns):
    ts = pd.date_range(start, periods=len(spot), freq=f"{step}min")
    return pd.DataFrame({"ts": ts, "spot_per_mwh": np.array(spot, float), **columns})


def prices(
    spot, step=30, imbalance_mwh=np.nan, imbalance_per_mwh=np.nan, retail=np.nan, export=np.nan
):
    """Prices from START, made without a frame, since the property tests need hundreds."""
    edges_s = int(START.timestamp()) + 60 * step * np.arange(len(spot) + 1)
    columns = np.broadcast_arrays(spot, imbalance_mwh, imbalance_per_mwh, retail, export)
    return Prices(
        np.r_[-FOREVER_S, edges_s, FOREVER_S], *(np.r_[np.nan, c, np.nan] for c in columns)
    )


def random_offer(rng, max_slices=3, locations=("",)):
    """Whole kWh, exports too, all over within nine hours of START."""
    low = rng.integers(-1, 3, rng.integers(1, max_slices + 1))
    high = low + rng.integers(0, 4, len(low))
    min_kwh = rng.integers(low.sum(), high.sum() + 1)
    return offer(
        low,
        high,
        total=(min_kwh, rng.integers(min_kwh, high.sum() + 2)),
        at=rng.choice([0, 0, 30, 60, 45]),
        shifts=rng.integers(0, 4),
        step=rng.choice([15, 30, 60]),
        location=str(rng.choice(locations)),
    )


def store(low, high, state_min, state_max, *, at=0, shifts=0, **state):
    """An offer that bounds a state. `state` has any other columns of it."""
    bounds = {"slice_state_min_kwh": list(state_min), "slice_state_max_kwh": list(state_max)}
    return offer(low, high, at=at, shifts=shifts) | bounds | state


def states_of(row, kwh):
    state, states, one_way = row.get("initial_state_kwh", 0), [], row.get("efficiency", 1) ** 0.5
    for each in kwh:
        state = row.get("retention", 1) * state + min(each * one_way, each / one_way)
        states.append(state)
    return np.array(states)


def random_store(rng, max_slices=6):
    """A battery, a room or a running total, whose bounds lie about the path of its usual use."""
    low = rng.integers(-3, 2, rng.integers(1, max_slices + 1))
    high = low + rng.integers(0, 5, len(low))
    state = {
        "initial_state_kwh": rng.integers(0, 3),
        "retention": rng.choice([1, 1, 0.9, 0.6]),
        "efficiency": rng.choice([1, 1, 0.8]),
        "wear_per_kwh": rng.choice([0, 0.004]),
        "slice_usual_kwh": list(rng.uniform(low, high)),
        "slice_home_kwh": list(rng.uniform(-2, 2, len(low))),
    }
    path, slack = states_of(state, state["slice_usual_kwh"]), rng.choice([0, 1, 3], (2, len(low)))
    when = {"at": rng.choice([0, 30]), "shifts": rng.choice([0, 0, 2])}
    return store(low, high, path - slack[0], path + slack[1], **when, **state)


def random_series(rng, lower, upper):
    """Twenty whole numbers, drawn from a few so that ties and zeros are common."""
    values = np.append(rng.integers(lower, upper + 1, rng.choice([1, 3, 20, 20])), max(lower, 0))
    return rng.choice(values, 20)


def by_quarter_hour(row, start_minutes, kwh):
    """The load of each profile in `kwh`, whose last axis is slices."""
    kwh, quarters, first = np.array(kwh), row["step_minutes"] // 15, start_minutes // 15
    load = np.zeros((*kwh.shape[:-1], 40))
    load[..., first : first + quarters * kwh.shape[-1]] = np.repeat(kwh / quarters, quarters, -1)
    return load


def starts_minutes(row):
    earliest, latest = ((row[end] - START) // MINUTE for end in ("earliest_start", "latest_start"))
    return range(earliest, latest + 1, row["step_minutes"])


def every_load(row):
    """By quarter hour, every schedule of an offer in whole kWh."""
    bounds = zip(row["slice_min_kwh"], row["slice_max_kwh"], strict=True)
    amounts = itertools.product(*(range(int(low), int(high) + 1) for low, high in bounds))
    allowed = [kwh for kwh in amounts if row["min_kwh"] <= sum(kwh) <= row["max_kwh"]]
    return np.vstack([by_quarter_hour(row, start, allowed) for start in starts_minutes(row)])


def kept_load(rows, schedule):
    """The printed schedule's load by quarter hour, once it is seen to keep every bound."""
    load, printed = np.zeros(40), schedule.to_frame()
    ids, all_kwh = printed["offer_id"].to_numpy(), printed["kwh"].to_numpy()
    all_minutes = (printed["ts"].array - START) / MINUTE
    for offer_id, row in zip(schedule.offers.ids, rows, strict=True):
        minutes, kwh = all_minutes[ids == offer_id], all_kwh[ids == offer_id]
        assert minutes[0] in starts_minutes(row)
        assert (np.diff(minutes) == row["step_minutes"]).all()
        assert (kwh >= np.array(row["slice_min_kwh"]) - 1e-6).all()
        assert (kwh <= np.array(row["slice_max_kwh"]) + 1e-6).all()
        assert row["min_kwh"] - 1e-6 <= kwh.sum() <= row["max_kwh"] + 1e-6
        if "slice_state_min_kwh" in row:
            assert (states_of(row, kwh) >= np.array(row["slice_state_min_kwh"]) - 1e-5).all()
            assert (states_of(row, kwh) <= np.array(row["slice_state_max_kwh"]) + 1e-5).all()
        load += by_quarter_hour(row, int(minutes[0]), kwh)
    return load
