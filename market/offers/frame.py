"""The frame that holds flex-offers, a row each, and the rules that every offer must keep."""

from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats

OFFER_TYPES = {
    "offer_id": "str",
    "unit_id": "str",
    "earliest_start": "datetime64[us, UTC]",
    "latest_start": "datetime64[us, UTC]",
    "step_minutes": "int64",
    "slice_min_kwh": "object",
    "slice_max_kwh": "object",
    "min_kwh": "float64",
    "max_kwh": "float64",
    "probability": "float64",
}
TOLERANCE_KWH = 1e-6


class InvalidOfferError(ValueError):
    """An offer is malformed, or no schedule could keep its constraints."""


def validate_offers(offers: pd.DataFrame) -> None:
    """Raise `InvalidOfferError`, naming an offer and the cause, unless all can be scheduled."""
    if offers.empty:
        return
    for is_faulty, fault in _checks(offers):
        if len(ids := offers["offer_id"][np.asarray(is_faulty)]):
            others = f" {len(ids)} offers have this fault." if len(ids) > 1 else ""
            raise InvalidOfferError(f"Offer {ids.iloc[0]!r} {fault}.{others}")


def flatten(lists: Iterable[Iterable[float]]) -> Floats:
    """Return lists laid end to end in one array."""
    return np.fromiter(chain.from_iterable(lists), float)


def _checks(offers: pd.DataFrame) -> Iterator[tuple[pd.Series | Bools, str]]:
    """Yield the offers that break each rule, and what to say. A rule relies on those before it."""
    for name in OFFER_TYPES:
        yield offers[name].isna(), f"has no {name}. Give one"
    yield offers["offer_id"].duplicated(), "appears twice. Give each its own id"
    is_impossible = ~offers["probability"].between(0, 1)
    yield is_impossible, "has an impossible probability. Give one from 0 to 1"

    step = offers["step_minutes"]
    minutes = (offers["latest_start"] - offers["earliest_start"]).dt.total_seconds() / 60
    yield (step < 1) | (step % 1 != 0), "has a bad step. Give whole minutes, from 1 up"
    yield minutes < 0, "has its latest start before its earliest. Correct one of them"
    yield minutes % step != 0, "has starts that are not whole steps apart. Align them"

    counts = offers["slice_min_kwh"].map(len).to_numpy()
    is_bad = (counts == 0) | (counts != offers["slice_max_kwh"].map(len))
    yield is_bad, "has no slices, or unequal lists of them. Give each slice a minimum and a maximum"
    first_slice = np.cumsum(counts) - counts
    lower, upper = flatten(offers["slice_min_kwh"]), flatten(offers["slice_max_kwh"])
    is_valid = np.isfinite(lower) & np.isfinite(upper) & (lower <= upper + TOLERANCE_KWH)
    is_sound = np.logical_and.reduceat(is_valid, first_slice)
    yield ~is_sound, "has a slice whose bounds are not numbers with the minimum first. Correct them"
    is_reversed = offers["min_kwh"] > offers["max_kwh"] + TOLERANCE_KWH
    yield is_reversed, "has a total with min_kwh above max_kwh. Correct one of them"
    shortfall_kwh = offers["min_kwh"].to_numpy() - np.add.reduceat(upper, first_slice)
    is_short = shortfall_kwh > TOLERANCE_KWH
    cause = f"than its slices can take: a shortfall of {shortfall_kwh[is_short.argmax()]:.6g} kWh"
    yield is_short, f"needs more energy {cause}. Lower its least total or add slices"
    yield (
        offers["max_kwh"] < np.add.reduceat(lower, first_slice) - TOLERANCE_KWH,
        "allows less energy than its slices must take. Raise its total or lower their minima",
    )
