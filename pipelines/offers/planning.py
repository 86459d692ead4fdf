"""What the schedule command, the daily job and the replay share."""

import pandas as pd

from features.devices.cycles import EV, HOUR, drop_aberrant
from market.aggregation import Aggregation, Similarity
from market.scheduling.comfort import Waits, idle_hours, waits_of
from storage.settings.scheduling import SchedulingSettings

MIN_CHARGING_HOURS = 0.5


def similarity_of(settings: SchedulingSettings) -> Similarity:
    return Similarity(
        settings.start_band_minutes, settings.flexibility_band_minutes, settings.max_members
    )


def flexibility_lost(aggregation: Aggregation) -> str:
    time_pct, amount_pct = aggregation.losses(overall=True).iloc[0]
    return f"{time_pct:.1f}% of time flexibility and {amount_pct:.1f}% of amount flexibility"


def cycles_with_waits(runs: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    """Plausible runs, with the `hours` for which each drew power and its `wait_hours`.

    An appliance could have waited until its next start, and an EV as long as it stood charged.
    """
    runs = runs[["unit_id", "start", "end", "kwh"]].merge(
        units[["unit_id", "asset_class", "power_kw"]], on="unit_id"
    )
    runs = drop_aberrant(runs).sort_values(["unit_id", "start"], ignore_index=True)
    is_ev, stay = runs["asset_class"] == EV, (runs["end"] - runs["start"]) / HOUR
    # Without a rating, the highest mean power of any run is a floor on what a charger can do.
    mean_kw = runs["kwh"] / stay.clip(lower=MIN_CHARGING_HOURS)
    power_kw = runs["power_kw"].fillna(mean_kw.groupby(runs["unit_id"]).transform("max"))
    hours = stay.mask(is_ev, (runs["kwh"] / power_kw).clip(upper=stay))
    return runs.assign(hours=hours, wait_hours=idle_hours(runs).mask(is_ev, stay - hours))


def device_waits(runs: pd.DataFrame, units: pd.DataFrame) -> Waits:
    runs = cycles_with_waits(runs, units)
    return waits_of(runs["unit_id"], runs["wait_hours"])
