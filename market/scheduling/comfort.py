"""User comfort: the probability that a delay goes unnoticed.

For a delay d it is U(d) = 1 - F(d), where F is the empirical distribution function of the device's
idle times (equation 8.6 of the thesis).
"""

from collections.abc import Hashable

import numpy as np
import pandas as pd

from features.arrays import Floats, Texts, ragged_index
from features.calendar import HOUR
from market.offers.batch import HOUR_S, OfferBatch

MIN_CYCLES = 3

IdleTimes = dict[Hashable, Floats]  # sorted hours, by `unit_id`


def hours_to_next_cycle(cycles: pd.DataFrame) -> pd.Series:
    """Return the hours from each cycle's `end` to its device's next `start`; NaN for the last."""
    next_start = cycles.sort_values("start").groupby("unit_id")["start"].shift(-1)
    return (pd.to_timedelta(next_start - cycles["end"]) / HOUR).clip(lower=0)


def idle_times_by_unit(unit_ids: pd.Series, idle_hours: pd.Series) -> IdleTimes:
    """Return the sorted idle times of each device that has enough of them."""
    by_unit = idle_hours.dropna().groupby(unit_ids)
    return {unit: np.sort(hours) for unit, hours in by_unit if len(hours) >= MIN_CYCLES}


def comfort_after(delay_hours: Floats, unit_ids: Texts, idle_times: IdleTimes) -> Floats:
    """Return the comfort after each delay, or NaN for a device with no idle times."""
    comfort = np.full(len(delay_hours), np.nan)
    for unit, rows in pd.Series(delay_hours).groupby(unit_ids).indices.items():
        if (hours := idle_times.get(unit)) is not None:
            comfort[rows] = 1 - np.searchsorted(hours, delay_hours[rows]) / len(hours)
    return comfort


def comfort_by_start(offers: OfferBatch, unit_ids: Texts, idle_times: IdleTimes) -> Floats:
    """Return the comfort of every start of every offer, laid end to end.

    With no idle times, it falls linearly from 1 to reach 0 one step after the latest start.
    """
    offer, shift = ragged_index(offers.n_starts)
    linear = 1 - shift / offers.n_starts[offer]
    if not idle_times:
        return linear
    comfort = comfort_after(shift * offers.step_s[offer] / HOUR_S, unit_ids[offer], idle_times)
    return np.where(np.isnan(comfort), linear, comfort)
