"""A run is an appliance's cycle, or an EV's stay from plug-in to plug-out."""

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints

EV, HEAT_PUMP = "ev", "heat_pump"
WET_APPLIANCES = ("dishwasher", "washing_machine", "dryer", "washer_dryer")
HOUR = pd.Timedelta(hours=1)
STEP_MINUTES = 30  # of an offer's slices

# What such a device can do at all. The widest power stands in where the rating is not given.
LIMITS = pd.DataFrame.from_dict(
    {EV: (0.1, 168.0, 0.1, 150.0, 22.0)} | dict.fromkeys(WET_APPLIANCES, (0.2, 6, 0.05, 10, 3.7)),
    orient="index",
    columns=["least_hours", "most_hours", "least_kwh", "most_kwh", "power_kw"],
)
# Mains voltage may be a tenth above nominal, and a heater's power goes with its square.
POWER_TOLERANCE = 1.2


def drop_aberrant(runs: pd.DataFrame) -> pd.DataFrame:
    """Keep runs whose length, energy and mean power are possible for the device.

    `runs` has `start`, `end`, `kwh`, and the device's `asset_class` and `power_kw` (NaN if not
    known). A run with no end or no energy, or of a class without limits, is dropped too.
    """
    limits = LIMITS.reindex(runs["asset_class"]).set_axis(runs.index)
    hours = (runs["end"] - runs["start"]) / HOUR
    power_kw = runs["power_kw"].fillna(limits["power_kw"])
    return runs[
        hours.between(limits["least_hours"], limits["most_hours"])
        & runs["kwh"].between(limits["least_kwh"], limits["most_kwh"])
        & (runs["kwh"] <= POWER_TOLERANCE * power_kw * hours)
    ]


def is_plausible(runs: pd.DataFrame, devices: pd.DataFrame) -> Bools:
    """Whether each run's length, energy and mean power are possible for its device.

    `runs` has `hours`, `kwh` and `device`, a row number of `devices`. Those have `asset_class`
    and `power_kw` (NaN if not known). A class without limits has no plausible run.
    """
    limits = LIMITS.reindex(devices["asset_class"]).set_axis(devices.index)
    limits["power_kw"] = devices["power_kw"].fillna(limits["power_kw"])
    least_hours, most_hours, least_kwh, most_kwh, power_kw = limits.to_numpy(float)[
        runs["device"]
    ].T
    return np.asarray(
        runs["hours"].between(least_hours, most_hours)
        & runs["kwh"].between(least_kwh, most_kwh)
        & (runs["kwh"] <= POWER_TOLERANCE * power_kw * runs["hours"])
    )


def count_slices(hours: Floats, step_minutes: int) -> Ints:
    """The steps that each run touches. Rounding error does not add one."""
    return np.asarray(np.maximum(1, np.ceil(hours * 60 / step_minutes - 1e-9)), dtype=int)


def slice_energy(kwh: Floats, hours: Floats, step_minutes: int) -> list[list[float]]:
    """Each run's kWh in each step from its start, at even power, so the last may be a part."""
    counts = count_slices(hours, step_minutes)
    steps = hours[:, None] * 60 / step_minutes
    slices = kwh[:, None] / steps * np.clip(steps - np.arange(counts.max(initial=0)), 0, 1)
    return [row[:count] for row, count in zip(slices.tolist(), counts, strict=True)]
