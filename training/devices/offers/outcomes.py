"""What became of offers, and the errors of sections 7.3.1 and 8.2.3 of Neupane's thesis."""

import numpy as np
import pandas as pd

from features.arrays import Floats
from features.calendar import DAY
from features.devices.cycles import HOUR
from features.devices.usage import DeviceUsage

# A device that is left for a week has not offered a week.
MAX_OBSERVED_DURATION = pd.Timedelta(hours=24)


def flexibility_aware_error(
    start: Floats, end: Floats, real_start: Floats, real_end: Floats
) -> Floats:
    """Equation 8.2: one less the shorter window's length over the span of both."""
    shorter = np.minimum(end - start, real_end - real_start)
    return np.asarray(1 - shorter / (np.maximum(end, real_end) - np.minimum(start, real_start)))


def offer_outcomes(offers: pd.DataFrame, usage: DeviceUsage) -> pd.DataFrame:
    """For each offer: `is_there` (1, 0, or NaN if that cannot be told), `there_kwh`, and errors.

    It was there if the device's last start by `earliest_start` came no sooner than `ready_from`,
    and the device was not needed before the latest end. The errors compare it with that run, and
    are NaN without one.
    """
    device = pd.Index(usage.devices["unit_id"]).get_indexer(offers["unit_id"])
    asked = offers[["earliest_start"]].assign(device=device, position=np.arange(len(offers)))
    run = pd.merge_asof(
        asked.astype({"earliest_start": "datetime64[us, UTC]"}).sort_values("earliest_start"),
        usage.runs[["device", "start", "needed", "kwh"]].sort_values("start"),
        left_on="earliest_start",
        right_on="start",
        by="device",
    )
    run = run.sort_values("position").set_axis(offers.index)
    length = pd.to_timedelta(offers["slice_max_kwh"].map(len) * offers["step_minutes"], unit="min")
    opens, closes = offers["earliest_start"], offers["latest_start"] + length
    is_ready = run["start"] >= offers["ready_from"]
    is_there = is_ready & ~(run["needed"] < closes)

    is_known = (device >= 0) & (closes <= usage.calendar.at(usage.date(usage.days - 1) + DAY))
    for instant in (opens, closes - HOUR / 2):
        clock = instant.dt.tz_convert(usage.calendar.timezone).dt.tz_localize(None)
        day = (clock - pd.Timestamp(usage.first_day)).dt.days.clip(0, usage.days - 1)
        is_known &= usage.is_read[device, day]

    def hours(instants: pd.Series) -> Floats:
        return np.asarray((instants - opens) / HOUR, float)

    real_start = hours(run["start"].where(is_ready & is_known))
    real_end = np.fmin(
        hours(run["needed"]), np.maximum(real_start + MAX_OBSERVED_DURATION / HOUR, hours(closes))
    )
    return pd.DataFrame(
        {
            "is_there": is_there.astype(float).where(is_known),
            # A car that is still plugged in has no energy yet, and is taken at its offer.
            "there_kwh": (is_there * np.fmin(run["kwh"], offers["max_kwh"])).where(is_known),
            "real_kwh": run["kwh"].where(is_ready & is_known),
            "overstated_hours": np.maximum(hours(closes) - (real_end - real_start), 0),
            "flexibility_aware_error": flexibility_aware_error(
                0 * real_start, hours(closes), real_start, real_end
            ),
        }
    )


def offer_scores(offers: pd.DataFrame) -> dict[str, float]:
    """From offers joined to their outcomes. Those of unknown outcome are left out."""
    offers = offers[offers["is_there"].notna()]
    room = (offers["latest_start"] - offers["earliest_start"]) / HOUR
    window = room + offers["slice_max_kwh"].map(len) * offers["step_minutes"] / 60
    matched = offers[offers["real_kwh"].notna()]

    def percent(part: float, whole: float) -> float:
        return 100 * part / whole if whole else np.nan

    return {
        "offers": len(offers),
        "stated_pct": 100 * offers["probability"].mean(),
        "there_pct": 100 * offers["is_there"].mean(),
        "time_flexibility_hours": room.mean(),
        "amount_flexibility_kwh": (offers["max_kwh"] - offers["min_kwh"]).mean(),
        "time_error_pct": percent(
            offers["overstated_hours"].sum(), window[offers["overstated_hours"].notna()].sum()
        ),
        "amount_error_pct": percent(
            (matched["usual_kwh"] - matched["real_kwh"]).abs().sum(), matched["real_kwh"].sum()
        ),
        "flexibility_aware_error": offers["flexibility_aware_error"].mean(),
    }
