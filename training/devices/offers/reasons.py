"""Why a device gets no offer."""

import numpy as np
import pandas as pd

from features.arrays import Ints, Texts
from features.devices.cycles import EV, WET_APPLIANCES
from features.devices.usage import LOOKBACK_DAYS, DeviceUsage
from training.devices.offers.rules import ready_by_hour
from training.devices.offers.windows import MIN_RUNS

SILENT_DAYS = 21
TOO_FEW = f"too few runs: no time of day had {MIN_RUNS} with room to shift"
NO_ROOM = "no room to shift: its usual run fills the time before it is needed"
UNLIKELY = "unlikely to be there: its chance is under devices.min_probability"


def bars(usage: DeviceUsage, days: Ints) -> Texts:
    """Device x day: the first thing that rules an offer out, or "" if nothing does."""
    devices, idle = usage.devices, usage.idle_days(days)
    kind, is_stated = devices["asset_class"], devices["ready_by"].notna()
    lasting = pd.Series("", devices.index).case_when(
        [
            (
                ~kind.isin([EV, *WET_APPLIANCES]),
                "its asset_class is " + kind + ", not an EV, a wet appliance or a heat pump",
            ),
            (
                is_stated & np.isnan(ready_by_hour(devices)),
                "its ready_by is not a time of day such as 07:30",
            ),
            (
                (kind == EV) & devices["is_metered"] & ~is_stated,
                "readings do not show when a car is unplugged: give its runs, or a ready_by",
            ),
        ]
    )
    passing = np.full(idle.shape, "", object)
    passing[idle > SILENT_DAYS] = f"silent for more than {SILENT_DAYS} days"
    passing[~(idle < LOOKBACK_DAYS)] = f"no plausible run in the last {LOOKBACK_DAYS} days"
    first = lasting.to_numpy(object)[:, None]
    return np.where(first != "", first, passing)
