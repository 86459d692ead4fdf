"""Flex-offers at the times when each device most often starts.

After section 8.2.1 of Neupane, "Predictive Data Analytics for Energy Demand Flexibility" (2017).
It predicts floor(mean runs a day) starts, which is none for a device used less than daily. Here
the mean is rounded and is at least one, and each offer carries its probability.
"""

from datetime import date

import numpy as np
import pandas as pd

from features.calendar import CLOCK_SLOTS, Calendar
from features.runs import EV, WET_APPLIANCES
from market.offers.frame import offer_frame
from training.devices.habits import LEAST_DAYS, frequent_starts
from training.devices.history import HISTORY_DAYS, run_history
from training.devices.profiles import shape_offers, usable_power_kw

__all__ = ["HISTORY_DAYS", "most_frequent_offers"]

SILENT_DAYS = 21
PREMISES = ("household", "aggregate", "business")


def most_frequent_offers(
    runs: pd.DataFrame, units: pd.DataFrame, day: date, calendar: Calendar
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The offers for the local `day`, and the `unit_id` and `reason` of each device without one.

    `runs` (`unit_id`, `start`, `end`, `kwh`) holds only what was known at the origin. `units` has
    `unit_id`, `asset_class` and `power_kw`. Homes and other premises are not devices, and appear
    in neither frame unless they have runs.
    """
    devices = _devices(runs, units)
    history = run_history(runs, devices, day, calendar)
    last_day = history.groupby("device")["ready_slot"].max() // CLOCK_SLOTS
    is_silent = last_day.reindex(devices.index) < -SILENT_DAYS
    devices["power_kw"] = usable_power_kw(devices, history)

    starts, examples = frequent_starts(history, len(devices), day, calendar)
    starts = starts.join(devices[~is_silent], on="device", how="inner")
    offers = shape_offers(starts, examples, day, calendar).sort_values(["device", "slot"])
    number = offers.groupby("device").cumcount() + 1
    offers["offer_id"] = offers["unit_id"] + f"-{day}-" + number.astype("str")

    reasons = _reasons(devices, history, is_silent, starts)
    declined = devices[["unit_id"]].assign(reason=reasons).drop(offers["device"].unique())
    return offer_frame(offers), declined.reset_index(drop=True)


def _devices(runs: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    """Every unit that is declared as a device or has runs, in order of id."""
    if (repeated := units["unit_id"][units["unit_id"].duplicated()]).size:
        raise ValueError(f"Unit {repeated.iloc[0]!r} is listed twice. Give each unit one row.")
    with_runs = runs[["unit_id"]].drop_duplicates().astype("str").assign(has_runs=True)
    types = {"unit_id": "str", "asset_class": "str", "power_kw": float}
    every = units[list(types)].astype(types).merge(with_runs, how="outer", on="unit_id", sort=True)
    every["asset_class"] = every["asset_class"].fillna("household")
    is_device = every.pop("has_runs").notna() | ~every["asset_class"].isin(PREMISES)
    return every[is_device].reset_index(drop=True)


def _reasons(
    devices: pd.DataFrame, history: pd.DataFrame, is_silent: pd.Series, starts: pd.DataFrame
) -> pd.Series:
    """Why each device would have no offer: the first of these that holds."""
    runs = np.bincount(history["device"], minlength=len(devices))
    kind = devices["asset_class"]
    return pd.Series("no room to shift before it is needed", devices.index).case_when(
        [
            (
                ~kind.isin([EV, *WET_APPLIANCES]),
                "its asset_class is " + kind + ", not an EV or a wet appliance",
            ),
            (runs == 0, f"no plausible run in the last {HISTORY_DAYS} days"),
            (is_silent, f"silent for more than {SILENT_DAYS} days"),
            (
                ~devices.index.isin(starts["device"]),
                f"too few runs: no time of day was used on {LEAST_DAYS} comparable days",
            ),
        ]
    )
