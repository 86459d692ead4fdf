"""Home batteries that cover their homes' load from their panels, each with a meter of its own."""

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import PERIOD_HOURS
from features.devices.cycles import BATTERY
from simulator.homes import NEVER
from simulator.timeline import Timeline

CAPACITY_KWH, POWER_KW, EFFICIENCY, RESERVE_PCT, EXPORT_LIMIT_KW = 9.5, 3.6, 0.9, 10.0, 3.68


def make_batteries(
    homes: pd.DataFrame, count: int, home_kwh: Floats, timeline: Timeline
) -> tuple[pd.DataFrame, pd.DataFrame, Floats]:
    """Return up to `count` batteries, their readings, and their kWh as position x home."""
    stays = (homes["joins"] == 0) & (homes["leaves"] == NEVER)
    parents = homes.loc[homes["has_solar"] & stays, "unit_id"].head(count)
    units = pd.DataFrame({"unit_id": parents + f"-{BATTERY}", "asset_class": BATTERY}).assign(
        parent_unit_id=parents,
        home=parents.index,
        power_kw=POWER_KW,
        capacity_kwh=CAPACITY_KWH,
        efficiency=EFFICIENCY,
        reserve_pct=RESERVE_PCT,
        export_limit_kw=EXPORT_LIMIT_KW,
    )
    kwh, stored_kwh, one_way = np.zeros_like(home_kwh), np.zeros(len(units)), EFFICIENCY**0.5
    usable_kwh, most_kwh = CAPACITY_KWH * (1 - RESERVE_PCT / 100), POWER_KW * PERIOD_HOURS
    for position, load_kwh in enumerate(home_kwh[:, parents.index].clip(-most_kwh, most_kwh)):
        taken = np.clip(-load_kwh, -stored_kwh * one_way, (usable_kwh - stored_kwh) / one_way)
        stored_kwh += np.minimum(taken * one_way, taken / one_way)
        kwh[position, parents.index] = taken
    metered_kwh = kwh[: timeline.through(0), parents.index].astype(float).round(3) + 0.0
    return units, timeline.long_table("unit_id", list(units["unit_id"]), kwh=metered_kwh), kwh
