"""Whether offers held, and the errors of sections 7.3.1 and 8.2.3 of Neupane (2017)."""

import numpy as np
import pandas as pd

from features.arrays import Floats, percent
from features.calendar import HALF_HOUR
from features.devices.cycles import in_hours
from features.devices.usage import DeviceUsage

# A device that is left for a week has not offered a week.
MAX_OBSERVED_HOURS = 24


def flexibility_aware_error(
    start: Floats, end: Floats, actual_start: Floats, actual_end: Floats
) -> Floats:
    """Return 1 - the shorter window's length / the span of both windows (equation 8.2)."""
    shorter = np.minimum(end - start, actual_end - actual_start)
    return np.asarray(1 - shorter / (np.maximum(end, actual_end) - np.minimum(start, actual_start)))


def offer_outcomes(offers: pd.DataFrame, usage: DeviceUsage) -> pd.DataFrame:
    """Return for each offer `is_there` (1, 0, or NaN if unknown), `there_kwh` and its errors.

    It was there if the device's last start by `earliest_start` came no sooner than `ready_from`,
    and the device was not needed before the latest end. The errors compare the offer with that
    cycle, and are NaN without one.
    """
    device = pd.Index(usage.devices["unit_id"]).get_indexer(offers["unit_id"])
    openings = offers[["earliest_start"]].assign(device=device, position=np.arange(len(offers)))
    cycle = pd.merge_asof(
        openings.astype({"earliest_start": "datetime64[us, UTC]"}).sort_values("earliest_start"),
        usage.cycles[["device", "start", "needed", "kwh"]].sort_values("start"),
        left_on="earliest_start",
        right_on="start",
        by="device",
    )
    cycle = cycle.sort_values("position").set_axis(offers.index)
    length = pd.to_timedelta(offers["slice_max_kwh"].map(len) * offers["step_minutes"], unit="min")
    opens, closes = offers["earliest_start"], offers["latest_start"] + length
    is_ready = cycle["start"] >= offers["ready_from"]
    is_there = is_ready & ~(cycle["needed"] < closes)

    is_known = (device >= 0) & (closes <= usage.calendar.at(usage.date(usage.day_count)))
    for instant in (opens, closes - HALF_HOUR):
        day = (usage.clock_hours(instant) // 24).astype(int).clip(0, usage.day_count - 1)
        is_known &= usage.is_read[device, day]

    def hours(instants: pd.Series) -> Floats:
        return np.asarray(in_hours(instants - opens))

    actual_start = hours(cycle["start"].where(is_ready & is_known))
    end = hours(closes)
    actual_end = np.fmin(hours(cycle["needed"]), np.maximum(actual_start + MAX_OBSERVED_HOURS, end))
    error = flexibility_aware_error(0 * actual_start, end, actual_start, actual_end)
    return pd.DataFrame(
        {
            "is_there": is_there.astype(float).where(is_known),
            # A car that is still plugged in has no energy yet, and is taken at its offer.
            "there_kwh": (is_there * np.fmin(cycle["kwh"], offers["max_kwh"])).where(is_known),
            "real_kwh": cycle["kwh"].where(is_ready & is_known),
            "overstated_hours": np.maximum(end - (actual_end - actual_start), 0),
            "flexibility_aware_error": error,
        }
    )


def offer_scores(offers: pd.DataFrame) -> dict[str, float]:
    """Return the scores of offers that are joined to their outcomes, leaving out unknown ones."""
    offers = offers[offers["is_there"].notna()]
    room = in_hours(offers["latest_start"] - offers["earliest_start"])
    window = room + offers["slice_max_kwh"].map(len) * offers["step_minutes"] / 60
    matched = offers[offers["real_kwh"].notna()]
    overstated, error_kwh = offers["overstated_hours"], matched["usual_kwh"] - matched["real_kwh"]
    return {
        "offers": len(offers),
        "stated_pct": 100 * offers["probability"].mean(),
        "there_pct": 100 * offers["is_there"].mean(),
        "time_flexibility_hours": room.mean(),
        "amount_flexibility_kwh": (offers["max_kwh"] - offers["min_kwh"]).mean(),
        "time_error_pct": percent(overstated.sum(), window[overstated.notna()].sum()),
        "amount_error_pct": percent(error_kwh.abs().sum(), matched["real_kwh"].sum()),
        "flexibility_aware_error": offers["flexibility_aware_error"].mean(),
    }
