"""A cycle is one programme of an appliance, or an EV's session from plug-in to plug-out."""

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import HOUR

EV, HEAT_PUMP, BATTERY = "ev", "heat_pump", "battery"
WET_APPLIANCES = ("dishwasher", "washing_machine", "dryer", "washer_dryer")

# The limits of a plausible cycle. `power_kw` stands in for a device that states no rating.
LIMITS = pd.DataFrame.from_dict(
    {EV: (0.1, 168.0, 0.1, 150.0, 22.0)} | dict.fromkeys(WET_APPLIANCES, (0.2, 6, 0.05, 10, 3.7)),
    orient="index",
    columns=["min_hours", "max_hours", "min_kwh", "max_kwh", "power_kw"],
)
# Mains voltage may be a tenth above nominal, and a heater's power goes with its square.
POWER_TOLERANCE = 1.2


def in_hours(durations: "pd.Series[pd.Timedelta]") -> "pd.Series[float]":
    """Return durations as numbers of hours."""
    return durations / HOUR


def is_plausible(cycles: pd.DataFrame, devices: pd.DataFrame) -> Bools:
    """Return whether each cycle's length, energy and mean power are possible for its device.

    `cycles` has `start`, `end`, `kwh` and `device`, a row number of `devices`. Those have
    `asset_class` and `power_kw`, which may be NaN. A class without limits has no plausible cycle.
    """
    limits = LIMITS.reindex(devices["asset_class"]).set_axis(devices.index)
    limits["power_kw"] = devices["power_kw"].fillna(limits["power_kw"])
    min_hours, max_hours, min_kwh, max_kwh, power_kw = limits.to_numpy(float)[cycles["device"]].T
    hours = in_hours(cycles["end"] - cycles["start"])
    return np.asarray(
        hours.between(min_hours, max_hours)
        & cycles["kwh"].between(min_kwh, max_kwh)
        & (cycles["kwh"] <= POWER_TOLERANCE * power_kw * hours)
    )


def drop_aberrant(cycles: pd.DataFrame) -> pd.DataFrame:
    """Return the plausible rows of `cycles`, each of which has its device's columns too."""
    return cycles[is_plausible(cycles.assign(device=np.arange(len(cycles))), cycles)]


def count_slices(hours: Floats, step_minutes: int) -> Ints:
    """Return how many steps each cycle touches. Rounding error does not add one."""
    return np.asarray(np.maximum(1, np.ceil(hours * 60 / step_minutes - 1e-9)), dtype=int)


def slice_energy(kwh: Floats, hours: Floats, step_minutes: int) -> list[list[float]]:
    """Return each cycle's kWh in each step from its start, at constant power."""
    counts = count_slices(hours, step_minutes)
    steps = hours[:, None] * 60 / step_minutes
    slices = kwh[:, None] / steps * np.clip(steps - np.arange(counts.max(initial=0)), 0, 1)
    return [row[:count] for row, count in zip(slices.tolist(), counts, strict=True)]
