"""The chance that a delay goes unnoticed.

Equation 8.6 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017): one less
the distribution function of the device's idle intervals.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from features.arrays import Floats, Texts
from market.offers.batch import OfferBatch, spread
from market.scheduling.prices import HOUR

MIN_WAITS = 3

Waits = Mapping[str, Floats]


def idle_hours(runs: pd.DataFrame) -> pd.Series:
    """From the end of each run to its device's next start; NaN for the last."""
    following = runs.sort_values("start").groupby("unit_id")["start"].shift(-1)
    return ((following - runs["end"]) / pd.Timedelta(hours=1)).clip(lower=0)


def waits_of(unit_ids: pd.Series, hours: pd.Series) -> Waits:
    """How long each device's past runs could have waited, in order."""
    by_unit = hours.dropna().groupby(unit_ids)
    return {unit: np.sort(waits) for unit, waits in by_unit if len(waits) >= MIN_WAITS}


def comfort_after(delay_hours: Floats, unit_ids: Texts, waits: Waits) -> Floats:
    """The share of each device's waits that were at least as long; NaN if it has too few."""
    comfort = np.full(len(delay_hours), np.nan)
    for unit, rows in pd.Series(delay_hours).groupby(unit_ids).indices.items():
        if unit in waits:
            comfort[rows] = 1 - np.searchsorted(waits[unit], delay_hours[rows]) / len(waits[unit])
    return comfort


def comfort_of_starts(offers: OfferBatch, unit_ids: Texts, waits: Waits) -> Floats:
    """For every start of every offer, end to end.

    With no history, comfort falls evenly from 1 to nothing one step after the latest start.
    """
    offer, shift = spread(offers.shifts + 1)
    even = 1 - shift / (offers.shifts[offer] + 1)
    if not waits:
        return even
    known = comfort_after(shift * offers.step[offer] / HOUR, unit_ids[offer], waits)
    return np.where(np.isnan(known), even, known)
