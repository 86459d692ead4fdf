"""The frame that holds flex-offers, a row each, and the rules that every offer must keep."""

from collections.abc import Iterable, Iterator
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats
from market.offers.storage import storages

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
# The optional columns of an offer that bounds a state, with what a blank stands for.
STATE_DEFAULTS = {
    "slice_state_min_kwh": -np.inf,
    "slice_state_max_kwh": np.inf,
    "slice_usual_kwh": 0.0,  # what the device takes when it is left alone
    "slice_home_kwh": 0.0,  # what the rest of its home takes, through the same meter
    "initial_state_kwh": 0.0,
    "retention": 1.0,  # the share of the state that outlasts a step
    "efficiency": 1.0,  # of a round trip
    "wear_per_kwh": 0.0,  # the cost of each kWh that is given back
}
STATE_TYPES = {n: "object" if n.startswith("slice_") else "float64" for n in STATE_DEFAULTS}
STATE_LISTS = [name for name in STATE_DEFAULTS if name.startswith("slice_")]
ENDS = ("min", "max")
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


def energy_arrays(offers: pd.DataFrame) -> dict[str, Any]:
    """Return `n_slices`, and the columns of energy and state with their lists laid end to end."""
    counts, lower = offers["slice_min_kwh"].map(len).to_numpy(np.int64), offers["slice_min_kwh"]
    flat = {"n_slices": counts, "slice_min_kwh": flatten(lower)}
    flat["slice_max_kwh"] = np.maximum(flat["slice_min_kwh"], flatten(offers["slice_max_kwh"]))
    flat |= {name: offers[name].to_numpy(float) for name in ("min_kwh", "max_kwh")}
    for name, column in offers.reindex(columns=list(STATE_DEFAULTS)).items():
        is_given, is_list = column.notna().to_numpy(), name in STATE_LISTS
        is_given = np.repeat(is_given, counts) if is_list else is_given
        flat[str(name)] = values = np.full(len(is_given), STATE_DEFAULTS[str(name)])
        values[is_given] = flatten(column.dropna()) if is_list else column.dropna()
    return flat


def with_totals(offers: pd.DataFrame) -> pd.DataFrame:
    """Return offers with the `min_kwh` and `max_kwh` that their slices and states imply."""
    flat = energy_arrays(offers.assign(min_kwh=-np.inf, max_kwh=np.inf))
    least, most = (offers[f"slice_{end}_kwh"].map(sum).to_numpy(float, True) for end in ENDS)
    for rows, _, storage in storages(flat):
        least[rows], most[rows] = storage.total_range_kwh()
    return offers.assign(min_kwh=least, max_kwh=most)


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
    yield from _state_checks(offers)


def _state_checks(offers: pd.DataFrame) -> Iterator[tuple[pd.Series | Bools, str]]:
    state, counts = offers.reindex(columns=list(STATE_DEFAULTS)), offers["slice_min_kwh"].map(len)
    has_state = state["slice_state_min_kwh"].notna() | state["slice_state_max_kwh"].notna()
    if not has_state.any():
        return
    for name in STATE_LISTS:
        numbers = state[name].map(lambda kwh: np.isfinite(kwh).sum(), na_action="ignore")
        is_needed = state[name].notna() | (has_state & name.startswith("slice_state"))
        yield is_needed & (numbers != counts), f"lacks a number in {name}. Give one for each slice"
    for name in ("retention", "efficiency"):
        is_impossible = (state[name] <= 0) | (state[name] > 1)
        yield is_impossible, f"has an impossible {name}. Give one above 0, up to 1"
    yield state["wear_per_kwh"] < 0, "has a negative cost of wear. Give one from 0 up"

    is_kept, is_implied = np.ones((2, len(offers)), bool)
    for rows, _, storage in storages(energy_arrays(offers)):
        is_kept[rows] = storage.is_kept(storage.steer(storage.slice_usual_kwh), TOLERANCE_KWH)
        least, most = storage.total_range_kwh()
        binding_kwh = np.maximum(storage.min_kwh[:, 0] - least, most - storage.max_kwh[:, 0])
        is_implied[rows] = ~storage.has_losses[:, 0] | (binding_kwh <= TOLERANCE_KWH)
    yield ~is_kept, "cannot keep its state within bounds. Widen them, or its slices"
    yield ~is_implied, "bounds both its total and a state with losses. Bound the last state instead"
