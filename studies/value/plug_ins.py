"""What planning each car's charging at plug-in would have saved over a past period."""

from typing import Any

import numpy as np
import pandas as pd

from features.calendar import DAY
from market.offers.batch import PERIOD_S, to_seconds
from market.scheduling.prices import Prices
from market.value.charging import PERIODS, session_metrics
from pipelines.inputs import ForecastInputs
from studies.plug_in import plan_car, plan_periods_s

# The local hour by which the next day's prices have come. Agile's are the last, at about this time.
PRICES_HOUR = 16


def replay_plug_ins(
    inputs: ForecastInputs, prices: Prices, sessions: pd.DataFrame, history: pd.DataFrame
) -> tuple[list[dict[str, Any]], list[str]]:
    """Return a row with forecast departures, a row with the true ones, and notes."""
    start_s, end_s = to_seconds(sessions["start"]), to_seconds(sessions["end"])
    is_priced = np.isfinite(
        prices.mean_import(start_s, end_s.clip(max=start_s + PERIODS * PERIOD_S))
    )
    if (sessions := sessions[is_priced].reset_index(drop=True)).empty:
        return [], []
    periods_s = plan_periods_s(sessions["start"])
    price = prices.mean_import(periods_s.ravel(), periods_s.ravel() + PERIOD_S)
    local = sessions["start"].dt.tz_convert(inputs.settings.timezone).dt
    unknown_from = (local.date + DAY).where(local.hour < PRICES_HOUR, local.date + 2 * DAY)
    is_known = periods_s < to_seconds(unknown_from.map(inputs.calendar.at))[:, None]
    price = np.where(is_known, price.reshape(periods_s.shape), np.nan)

    rows, by_car = [], history.groupby("unit_id")
    for name, is_told in [("plug-in", False), ("plug-in, departure known", True)]:
        leaves_at = sessions["end"].where(np.full(len(sessions), is_told))
        plug_ins = sessions[["start"]].assign(leaves_at=leaves_at, kwh=np.nan)
        is_paused, planned = np.zeros(price.shape, bool), 0.0
        for unit_id, own in sessions.groupby("unit_id").indices.items():
            car, past = inputs.units.loc[[unit_id]], by_car.get_group(unit_id)
            plans = plan_car(inputs, car, plug_ins.iloc[own], past, price[own])
            is_paused[own], planned = plans.is_paused, planned + plans.saving.sum()
        metrics = session_metrics(sessions, is_paused, prices)
        rows.append({"objective": name, "market": "spot", "planned": planned, **metrics})
    return rows, [
        f"Replayed {len(sessions):,} plug-ins ({sessions['kwh'].sum():,.0f} kWh) of "
        f"{sessions['unit_id'].nunique():,} cars, from {min(local.date)} to {max(local.date)}. "
        f"Left out for want of prices: {(~is_priced).sum():,}.",
        "`departure known` is an upper bound: in it, every driver states the true time.",
    ]
