"""From a predicted start and past runs like it to a deadline and an energy profile.

After section 7.2.3 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017).
Nothing here depends on how the start was predicted.
"""

from datetime import date

import numpy as np
import pandas as pd

from features.calendar import CLOCK_SLOTS, HALF_HOUR, Calendar
from features.runs import EV, count_slices, slice_energy
from training.devices.history import slot_instants

STEP_MINUTES = 30
STEP_HOURS = STEP_MINUTES / 60
PLUG_OUT_QUANTILE = 0.25  # a car that leaves uncharged is worse than flexibility unused


def usable_power_kw(devices: pd.DataFrame, history: pd.DataFrame) -> pd.Series:
    """The rating, or else the highest mean power of any run: a floor on what the charger can do."""
    # A run of a few minutes is spread over a step, since rounded times would inflate its power.
    mean_kw = history["kwh"] / history["hours"].clip(lower=STEP_HOURS)
    return devices["power_kw"].fillna(mean_kw.groupby(history["device"]).max())


def shape_offers(
    starts: pd.DataFrame, examples: pd.DataFrame, day: date, calendar: Calendar
) -> pd.DataFrame:
    """Add a window and a profile to each start, and keep those that have room to move.

    `starts`, in order of `device` and `slot`, also has `asset_class` and `power_kw`. An EV must be
    charged by plug-out, and an appliance done by its next start. Neither may run into the device's
    next offer, or past the same time tomorrow.
    """
    like = examples.groupby("start_number")
    offers = starts.join(like[["kwh", "hours"]].median())
    is_ev = offers["asset_class"] == EV
    plug_out = like["end_slot"].quantile(PLUG_OUT_QUANTILE, interpolation="lower")
    next_start = like["next_slot"].quantile(0.5, interpolation="lower")
    deadline = plug_out.reindex(offers.index).where(is_ev, next_start)

    slots = offers.groupby("device")["slot"]
    next_offer = slots.shift(-1).fillna(slots.transform("min") + CLOCK_SLOTS)
    deadline = deadline.clip(offers["slot"], next_offer)

    # The window is fixed on the wall clock, but the profile must fit the hours that really pass.
    instants = slot_instants(day, calendar)
    kwh = offers["kwh"].round(3)
    hours = offers["hours"].where(~is_ev, kwh / offers["power_kw"])
    slices = count_slices(hours.to_numpy(float), STEP_MINUTES)
    offers = offers.assign(
        earliest_start=instants[offers["slot"]],
        latest_start=instants[deadline.to_numpy(int)] - slices * np.timedelta64(HALF_HOUR),
        step_minutes=STEP_MINUTES,
        min_kwh=kwh,
        max_kwh=kwh,
        hours=hours,
        slices=slices,
    )
    offers = offers[offers["latest_start"] > offers["earliest_start"]]
    is_ev = offers["asset_class"] == EV
    return pd.concat([_charging(offers[is_ev]), _cycle(offers[~is_ev])])


def _charging(offers: pd.DataFrame) -> pd.DataFrame:
    """Just enough slices for the energy, each from nothing to the charger's power."""
    slices = offers["slices"]
    most_kwh = offers["power_kw"] * STEP_HOURS
    return offers.assign(
        slice_min_kwh=[[0.0] * count for count in slices],
        slice_max_kwh=[[kwh] * count for kwh, count in zip(most_kwh, slices, strict=True)],
    )


def _cycle(offers: pd.DataFrame) -> pd.DataFrame:
    """A programme cannot be turned down, so each slice's bounds are equal."""
    kwh, hours = offers["max_kwh"].to_numpy(float), offers["hours"].to_numpy(float)
    slices = slice_energy(kwh, hours, STEP_MINUTES)
    return offers.assign(slice_min_kwh=slices, slice_max_kwh=[row.copy() for row in slices])
