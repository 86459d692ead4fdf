"""Runs laid on the wall clock, where habits live.

A slot counts wall-clock half hours from the midnight that starts the delivery day, 48 to every
day. The past is negative: slot -12 is 18:00 the day before, whether or not the clocks changed.
"""

from datetime import date

import numpy as np
import pandas as pd

from features.calendar import CLOCK_SLOTS, DAY, HALF_HOUR, Calendar
from features.runs import HOUR, drop_aberrant

HISTORY_DAYS = 56


def run_history(
    runs: pd.DataFrame, devices: pd.DataFrame, day: date, calendar: Calendar
) -> pd.DataFrame:
    """The plausible runs of the `HISTORY_DAYS` before `day`, in order of device and start.

    `device` is a row number of `devices`. `ready_slot` is the start rounded up; `end_slot` and
    `next_slot` are the end and the device's next start (infinite if none yet) rounded down. So
    rounding never widens a window.
    """
    history = pd.DataFrame(
        {
            "device": pd.Index(devices["unit_id"]).get_indexer(runs["unit_id"]),
            "start": pd.to_datetime(runs["start"], utc=True).array,
            "end": pd.to_datetime(runs["end"], utc=True).array,
            "kwh": runs["kwh"].to_numpy(float),
        }
    )
    is_recent = history["start"].between(
        calendar.at(day - HISTORY_DAYS * DAY), calendar.at(day), inclusive="left"
    )
    history = history[is_recent].join(devices[["asset_class", "power_kw"]], "device", how="inner")
    history = drop_aberrant(history).sort_values(["device", "start", "end", "kwh"])
    history = history.drop_duplicates(["device", "start"], ignore_index=True)

    def slots(instants: pd.Series) -> pd.Series:
        clock = instants.dt.tz_convert(calendar.timezone).dt.tz_localize(None)
        return (clock - pd.Timestamp(day)) / HALF_HOUR

    start = slots(history["start"])
    return history[["device", "kwh"]].assign(
        hours=(history["end"] - history["start"]) / HOUR,
        ready_slot=np.ceil(start).astype(int),
        end_slot=np.floor(slots(history["end"])),
        next_slot=np.floor(start).groupby(history["device"]).shift(-1).fillna(np.inf),
    )


def slot_instants(day: date, calendar: Calendar) -> pd.DatetimeIndex:
    """The UTC instant of each slot of `day` and the day after.

    A time that the clock shows twice is the first; one that it skips is the moment of the change.
    """
    clock = pd.date_range(day, periods=2 * CLOCK_SLOTS, freq=HALF_HOUR, unit="us")
    starts = calendar.period_starts(day).append(calendar.period_starts(day + DAY))
    shown = starts.tz_convert(calendar.timezone).tz_localize(None).to_numpy()
    first = np.searchsorted(np.maximum.accumulate(shown), clock.to_numpy())
    return starts[np.minimum(first, len(starts) - 1)]
