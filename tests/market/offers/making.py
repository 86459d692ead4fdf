"""Small offers and prices for the tests of aggregation, scheduling and value."""

import itertools

import numpy as np
import pandas as pd
from hypothesis import strategies as st

from market.offers.batch import OfferBatch
from market.offers.frame import offer_frame
from market.scheduling.prices import Prices

START = pd.Timestamp("2025-01-14", tz="UTC")


def offer(low, high=None, *, total=None, at=0, shifts=0, step=30, location=""):
    """`at` is the earliest start, in minutes from START."""
    high = low if high is None else high
    least, most = total or (sum(low), sum(high))
    earliest = START + pd.Timedelta(minutes=at)
    return {
        "earliest_start": earliest,
        "latest_start": earliest + pd.Timedelta(minutes=shifts * step),
        "step_minutes": step,
        "slice_min_kwh": [float(kwh) for kwh in low],
        "slice_max_kwh": [float(kwh) for kwh in high],
        "min_kwh": least,
        "max_kwh": most,
        "probability": 1.0,
        "location": location,
    }


def frame(*offers):
    ids = [f"o{number}" for number in range(len(offers))]
    rows = pd.DataFrame(offers).assign(offer_id=ids, unit_id=ids)
    return offer_frame(rows).assign(location=rows["location"])


def batch(*offers):
    return OfferBatch.of(frame(*offers))


def price_rows(spot, step=30, start=START, **columns):
    ts = pd.date_range(start, periods=len(spot), freq=f"{step}min")
    return pd.DataFrame({"ts": ts, "spot_per_mwh": np.array(spot, float), **columns})


def prices(spot, step=30, **columns):
    return Prices.of(price_rows(spot, step, **columns))


@st.composite
def offers(draw, steps=(15, 30, 60), most_slices=3, locations=("",)):
    """Whole kWh, exports too, all over within nine hours of START."""
    low = draw(st.lists(st.integers(-1, 2), min_size=1, max_size=most_slices))
    high = [kwh + draw(st.integers(0, 3)) for kwh in low]
    least = draw(st.integers(sum(low), sum(high)))
    return offer(
        low,
        high,
        total=(least, draw(st.integers(least, sum(high) + 1))),
        at=draw(st.sampled_from([0, 0, 30, 60, 45])),
        shifts=draw(st.integers(0, 3)),
        step=draw(st.sampled_from(steps)),
        location=draw(st.sampled_from(locations)),
    )


def series(least, most):
    return st.lists(st.integers(least, most), min_size=20, max_size=20)


def by_quarter_hour(row, start, kwh):
    load, quarters = np.zeros(40), row["step_minutes"] // 15
    first = (start - START) // pd.Timedelta(minutes=15)
    load[first : first + quarters * len(kwh)] = np.repeat(np.array(kwh) / quarters, quarters)
    return load


def every_load(row):
    """By quarter hour, every schedule of an offer in whole kWh."""
    bounds = zip(row["slice_min_kwh"], row["slice_max_kwh"], strict=True)
    amounts = list(itertools.product(*(range(int(low), int(high) + 1) for low, high in bounds)))
    starts = pd.date_range(
        row["earliest_start"], row["latest_start"], freq=f"{row['step_minutes']}min"
    )
    return np.array(
        [
            by_quarter_hour(row, start, kwh)
            for start in starts
            for kwh in amounts
            if row["min_kwh"] <= sum(kwh) <= row["max_kwh"]
        ]
    )


def kept_load(rows, schedule):
    """The printed schedule's load by quarter hour, once it is seen to keep every bound."""
    load, printed = np.zeros(40), dict(list(schedule.rows().groupby("offer_id")))
    for row in rows.to_dict("records"):
        ts, kwh = printed[row["offer_id"]]["ts"], printed[row["offer_id"]]["kwh"].to_numpy()
        step = pd.Timedelta(minutes=row["step_minutes"])
        assert row["earliest_start"] <= ts.iloc[0] <= row["latest_start"]
        assert not (ts.iloc[0] - row["earliest_start"]) % step
        assert (ts.diff().dropna() == step).all()
        assert (kwh >= np.array(row["slice_min_kwh"]) - 1e-6).all()
        assert (kwh <= np.array(row["slice_max_kwh"]) + 1e-6).all()
        assert row["min_kwh"] - 1e-6 <= kwh.sum() <= row["max_kwh"] + 1e-6
        load += by_quarter_hour(row, ts.iloc[0], kwh)
    return load
