"""The rules for making offers, and the reasons why a device may get none."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from features.arrays import Floats, Ints, Texts
from features.calendar import PERIODS_PER_HOUR
from features.devices.cycles import EV, WET_APPLIANCES
from features.devices.usage import LOOKBACK_DAYS, DeviceUsage

MIN_CYCLES = 3  # that would have kept a window, before it is offered
SILENT_DAYS = 21
TOO_FEW = f"too few runs: no time of day had {MIN_CYCLES} with room to shift"
NO_ROOM = "no room to shift: its usual run fills the time before it is needed"
UNLIKELY = "unlikely to be there: its chance is under devices.min_probability"


@dataclass(frozen=True)
class OfferRules:
    """The `[devices]` settings that apply to EVs and wet appliances."""

    appliance_wait_hours: int = 3
    longest_window_hours: int = 20
    deadline_share: float = 0.8
    min_probability: float = 0.05
    min_charge_pct: float = 100
    least_charger_kw: float = 3.6


def ready_by_hour(devices: pd.DataFrame) -> Floats:
    """Return each owner's deadline as an hour, rounded down to the half hour, or else NaN."""
    parts = devices["ready_by"].astype("str").str.extract(r"^\s*(\d\d?):([0-5]\d)(?::00)?\s*$")
    hour = parts[0].astype(float) + parts[1].astype(float) / 60
    return np.asarray(np.floor(PERIODS_PER_HOUR * hour.where(hour <= 24)) / PERIODS_PER_HOUR % 24)


def exclusion_reasons(usage: DeviceUsage, days: Ints) -> Texts:
    """Return device x day: the reason that rules out an offer, or "" if none does."""
    devices, idle = usage.devices, usage.idle_days(days)
    kind, is_stated = devices["asset_class"], devices["ready_by"].notna()
    is_other = ~kind.isin([EV, *WET_APPLIANCES]).to_numpy()
    is_unreadable = is_stated & np.isnan(ready_by_hour(devices))
    has_no_deadline = (kind == EV) & devices["is_metered"] & ~is_stated
    # Each later reason overwrites the earlier ones.
    reasons = np.full(idle.shape, "", object)
    reasons[idle > SILENT_DAYS] = f"silent for more than {SILENT_DAYS} days"
    reasons[~(idle < LOOKBACK_DAYS)] = f"no plausible run in the last {LOOKBACK_DAYS} days"
    reasons[has_no_deadline] = (
        "readings do not show when a car is unplugged: give its runs, or a ready_by"
    )
    reasons[is_unreadable] = "its ready_by is not a time of day such as 07:30"
    other = "its asset_class is " + kind + ", not an EV, a wet appliance or a heat pump"
    return np.where(is_other[:, None], other.to_numpy(object)[:, None], reasons)
