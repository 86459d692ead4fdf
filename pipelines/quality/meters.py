"""The recent health of each meter, and which are suspended."""

from functools import partial

import numpy as np
import pandas as pd

from features.arrays import Bools
from features.calendar import DAY
from features.gaps import MAX_FILLED_PERIODS
from features.membership import is_enrolled
from features.meter_faults import LOOKBACK_DAYS
from features.panel import Panel
from pipelines.inputs import ForecastInputs
from storage.runs import Run

# What to do about each kind of suspended meter.
SILENT = "Chase the meter's feed. If the customer has left, set enrolled_to in units."
STUCK = "Have the meter checked, and load corrected readings."
INCOMPLETE = "Load the missing half hours. The meter returns by itself once enough days are whole."


def meter_health(inputs: ForecastInputs) -> pd.DataFrame:
    """Return a row for each enrolled meter that reported lately, as of the last known day."""
    since = inputs.last_reading_day - (LOOKBACK_DAYS - 1) * DAY
    health = pd.concat(inputs.by_shard(partial(_health, inputs), since)).sort_index()
    units = inputs.units.loc[health.index]
    health = health.assign(homes=units["homes"].where(~units["is_behind_meter"], 0))
    return health[is_enrolled(units, [inputs.day])[:, 0]].rename_axis("unit_id").reset_index()


def _health(inputs: ForecastInputs, days: pd.DataFrame) -> pd.DataFrame:
    last_day = pd.Timestamp(inputs.last_reading_day)
    window = inputs.settings.quality.window_days
    age = (last_day - days["local_date"]).dt.days
    is_whole = days["known_periods"] >= days["periods"] - MAX_FILLED_PERIODS
    is_recent = age < window
    per_period_kwh = days["gross_kwh"] / days["known_periods"]
    by_unit = days.assign(
        age_days=age,
        is_recent_whole=is_recent & is_whole,
        is_recent_flat=is_recent & is_whole & (days["swing_kwh"] == 0) & (days["gross_kwh"] > 0),
        last_day_pct=(100 * days["known_periods"] / days["periods"]).where(age == 0, 0),
        last_kwh=per_period_kwh.where(is_whole & (age == 0)),
        usual_kwh=per_period_kwh.where(is_whole & (age > 0)),
    ).groupby("unit_id")
    # A new meter answers only for the days since its first, which may have begun at any hour.
    expected_days = by_unit["age_days"].max().clip(1, window)
    return pd.DataFrame(
        {
            "age_days": by_unit["age_days"].min(),
            "last_day_pct": by_unit["last_day_pct"].max(),
            "whole_days_pct": (100 * by_unit["is_recent_whole"].sum() / expected_days).clip(0, 100),
            "is_stuck": by_unit["is_recent_flat"].sum() == window,
            "level_ratio": by_unit["last_kwh"].max()
            / by_unit["usual_kwh"].median().replace(0, np.nan),
        }
    )


def suspensions(inputs: ForecastInputs, health: pd.DataFrame) -> pd.DataFrame:
    """Return the meters to leave out of the day's forecast, as `unit_id`, `reason` and `action`."""
    quality, units = inputs.settings.quality, inputs.units
    days, found = quality.window_days, {}
    gappy = health[health["whole_days_pct"] < quality.min_whole_days_pct]
    for unit_id, age_days, whole_pct in gappy[["unit_id", "age_days", "whole_days_pct"]].values:
        if age_days >= days:
            found[unit_id] = f"no reading for {age_days} days", SILENT
        else:
            reason = f"only {whole_pct:.0f}% of its last {days} days are whole"
            found[unit_id] = reason, INCOMPLETE
    for unit_id in health.loc[health["is_stuck"], "unit_id"]:
        found[unit_id] = f"stuck at one value for {days} days", STUCK
    is_expected = units["shard"].notna() & is_enrolled(units, [inputs.day])[:, 0]
    # An undeclared meter may be one that first reports after the origin.
    for unit_id in set(units.index[is_expected & units["is_declared"]]) - set(health["unit_id"]):
        found[unit_id] = f"no reading in the last {LOOKBACK_DAYS} days", SILENT
    rows = [(unit_id, *found[unit_id]) for unit_id in sorted(found)]
    frame = pd.DataFrame(rows, columns=["unit_id", "reason", "action"])
    return frame.astype({"unit_id": "str", "reason": "str"})


def is_forecast(run: Run, inputs: ForecastInputs, panel: Panel) -> Bools:
    """Return which of a panel's units get a baseline: those enrolled, reporting and sound."""
    units = inputs.units.loc[pd.Index(panel.unit_ids)]
    lately = panel.between(inputs.last_reading_day - (LOOKBACK_DAYS - 1) * DAY, run.day)
    return np.asarray(
        (is_enrolled(units, [run.day])[:, 0] | units["is_control"].to_numpy())
        & ~units["unit_id"].isin(run.load("suspended")["unit_id"]).to_numpy()
        & lately.flags.any(axis=(1, 2))
    )
