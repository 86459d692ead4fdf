"""The frame that holds flex-offers, a row each, and the rules that every offer keeps.

An offer may start at any step from `earliest_start` to `latest_start`, both included. It then takes
between `slice_min_kwh[i]` and `slice_max_kwh[i]` in its i-th step, and between `min_kwh` and
`max_kwh` in all. This is definition 1 of Neupane, "Predictive Data Analytics for Energy Demand
Flexibility" (2017), with a limit on the total. Consumption is positive.
"""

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
MAX_DAYS = 366


class InvalidOfferError(ValueError):
    """An offer is malformed, or no schedule could keep it."""


def offer_frame(rows: pd.DataFrame) -> pd.DataFrame:
    """The offers in `rows` with exactly the standard columns and types, once found valid."""
    validate_offers(rows)
    return rows[list(OFFER_TYPES)].astype(OFFER_TYPES).reset_index(drop=True)


def validate_offers(offers: pd.DataFrame) -> None:
    """Raise `InvalidOfferError`, naming an offer and the cause, unless all can be scheduled."""
    if missing := [name for name in OFFER_TYPES if name not in offers]:
        raise InvalidOfferError(f"The offers lack {', '.join(missing)}. Add those columns.")
    if offers.empty:
        return
    for name in OFFER_TYPES:
        _refuse(offers, offers[name].isna(), f"has no {name}. Give one")
    _refuse(offers, offers["offer_id"].duplicated(), "appears twice. Give each its own id")
    _refuse(
        offers,
        ~offers["probability"].between(0, 1),
        "has an impossible probability. Give one from 0 to 1",
    )
    _check_times(offers)
    _check_energy(offers)


def _check_times(offers: pd.DataFrame) -> None:
    for name in ("earliest_start", "latest_start"):
        if not isinstance(offers[name].dtype, pd.DatetimeTZDtype):
            raise InvalidOfferError(f"The offers' {name} has no time zone. Give instants in UTC.")
    step = offers["step_minutes"]
    _refuse(offers, (step < 1) | (step % 1 != 0), "has a bad step. Give whole minutes, from 1 up")
    minutes = (offers["latest_start"] - offers["earliest_start"]) / pd.Timedelta(minutes=1)
    _refuse(offers, minutes < 0, "has its latest start before its earliest. Correct one of them")
    _refuse(offers, minutes % step != 0, "has starts that are not whole steps apart. Align them")


def _check_energy(offers: pd.DataFrame) -> None:
    counts = offers["slice_min_kwh"].map(len).to_numpy()
    _refuse(
        offers,
        (counts == 0) | (counts != offers["slice_max_kwh"].map(len)),
        "has no slices, or unequal lists of them. Give each slice a minimum and a maximum",
    )
    firsts = np.cumsum(counts) - counts
    least, most = flatten(offers["slice_min_kwh"]), flatten(offers["slice_max_kwh"])
    is_sound = np.isfinite(least) & np.isfinite(most) & (least <= most + TOLERANCE_KWH)
    _refuse(
        offers,
        ~np.logical_and.reduceat(is_sound, firsts),
        "has a slice whose bounds are not numbers with the minimum first. Correct them",
    )
    _refuse(
        offers,
        offers["min_kwh"] > offers["max_kwh"] + TOLERANCE_KWH,
        "has a total with min_kwh above max_kwh. Correct one of them",
    )
    shortfall = offers["min_kwh"].to_numpy() - np.add.reduceat(most, firsts)
    is_short = shortfall > TOLERANCE_KWH
    _refuse(
        offers,
        is_short,
        "needs more energy than its slices can take: a shortfall of "
        f"{shortfall[is_short.argmax()]:.6g} kWh. Lower its least total or add slices",
    )
    _refuse(
        offers,
        offers["max_kwh"] < np.add.reduceat(least, firsts) - TOLERANCE_KWH,
        "allows less energy than its slices must take. Raise its total or lower their minima",
    )


def flatten(lists: pd.Series) -> Floats:
    return np.fromiter(chain.from_iterable(lists), float)


def _refuse(offers: pd.DataFrame, is_bad: Bools, complaint: str) -> None:
    ids = offers["offer_id"][np.asarray(is_bad)]
    if len(ids):
        others = f" {len(ids)} offers have this fault." if len(ids) > 1 else ""
        raise InvalidOfferError(f"Offer {ids.iloc[0]!r} {complaint}.{others}")
