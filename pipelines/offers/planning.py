"""The inputs to scheduling that the `schedule` command, the daily job and the replay share."""

import pandas as pd

from features.calendar import DAY, HOUR
from features.devices.cycles import EV, drop_aberrant
from market.aggregation.grouping import Similarity
from market.scheduling.comfort import IdleTimes, hours_to_next_cycle, idle_times_by_unit
from pipelines.inputs import ForecastInputs
from storage.settings.scheduling import SchedulingSettings

MIN_CHARGING_HOURS = 0.5
IDLE_HISTORY_DAYS = 56


def similarity_from(settings: SchedulingSettings) -> Similarity:
    """Return the settings' rule for which offers may be aggregated."""
    return Similarity(
        settings.start_band_minutes, settings.flexibility_band_minutes, settings.max_members
    )


def with_idle_hours(cycles: pd.DataFrame, units: pd.DataFrame) -> pd.DataFrame:
    """Return the plausible cycles, with the `hours` for which each drew power and `idle_hours`.

    An appliance is idle until its next start, and an EV for as long as it stands charged.
    """
    ratings = units[["unit_id", "asset_class", "power_kw"]]
    cycles = cycles[["unit_id", "start", "end", "kwh"]].merge(ratings, on="unit_id")
    cycles = drop_aberrant(cycles).sort_values(["unit_id", "start"], ignore_index=True)
    is_ev = cycles["asset_class"] == EV
    stay_hours = pd.to_timedelta(cycles["end"] - cycles["start"]) / HOUR
    # Without a rating, the highest mean power of any cycle is a floor on what a charger can do.
    mean_kw = cycles["kwh"] / stay_hours.clip(lower=MIN_CHARGING_HOURS)
    power_kw = cycles["power_kw"].fillna(mean_kw.groupby(cycles["unit_id"]).transform("max"))
    hours = stay_hours.mask(is_ev, (cycles["kwh"] / power_kw).clip(upper=stay_hours))
    idle_hours = hours_to_next_cycle(cycles).mask(is_ev, stay_hours - hours)
    return cycles.assign(hours=hours, idle_hours=idle_hours)


def recent_idle_times(inputs: ForecastInputs) -> IdleTimes:
    """Return each device's idle times in the eight weeks before the delivery day."""
    cycles = with_idle_hours(inputs.cycles(inputs.day - IDLE_HISTORY_DAYS * DAY), inputs.units)
    return idle_times_by_unit(cycles["unit_id"], cycles["idle_hours"])
