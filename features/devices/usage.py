"""The runs of many devices, laid on the wall clock, where habits live.

An `_hour` counts wall-clock hours from the midnight that starts `first_day`, 24 to every day,
whether or not the clocks changed.
"""

from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, Calendar, days_between
from features.devices.cycles import EV, HOUR, is_plausible
from features.devices.outages import is_watched

# The hours at which a day's periods begin. The groups are those of the thesis's section 6.1.1.
RESOLUTIONS = {"hourly": tuple(range(24)), "grouped": (0, 7, 15), "daily": (0,)}
LOOKBACK_DAYS = 182


@dataclass(frozen=True)
class DeviceUsage:
    """A day is named by its number, from 0 for `first_day`. Later days than the last may be asked.

    `devices` has `unit_id`, `asset_class`, `power_kw`, `parent_unit_id` and `is_metered` (its runs
    were cut from readings), and for offers `ready_by` and `min_charge_pct`.
    `runs` is in order of `device`, a row number of those, and `start`.
    """

    devices: pd.DataFrame
    runs: pd.DataFrame
    is_read: Bools  # device x day: False where a meter is known to have been out
    first_day: date
    calendar: Calendar
    lag_days: int = 1
    resolution: str = "hourly"

    @classmethod
    def of(
        cls,
        devices: pd.DataFrame,
        runs: pd.DataFrame,
        first_day: date,
        last_day: date,
        calendar: Calendar,
        lag_days: int = 1,
        is_read: Bools | None = None,
    ) -> "DeviceUsage":
        """From `runs` (`unit_id`, `start`, `end`, `kwh`), as they were known when `last_day` ended.

        A run that was still going then has a start, but no end or energy.
        """
        devices = devices.reset_index(drop=True)
        if is_read is None:
            is_read = np.ones((len(devices), (last_day - first_day).days + 1), bool)
        laid = _lay_out(devices, runs, first_day, last_day, calendar)
        return cls(devices, laid, is_read, first_day, calendar, lag_days)

    def through(self, day: int) -> "DeviceUsage":
        """What was known when that day ended."""
        runs = _lay_out(self.devices, self.runs, self.first_day, self.date(day), self.calendar)
        return replace(self, runs=runs, is_read=self.is_read[:, : day + 1])

    @property
    def days(self) -> int:
        return int(self.is_read.shape[1])

    @property
    def edges(self) -> Ints:
        """The hours that bound the day's periods."""
        return np.array([*RESOLUTIONS[self.resolution], 24])

    def number(self, day: date) -> int:
        return (day - self.first_day).days

    def date(self, day: int) -> date:
        return self.first_day + int(day) * DAY

    def instants(self, hours: Floats) -> pd.DatetimeIndex:
        """In UTC. A time shown twice is its first; a skipped one is the moment of the change."""
        clock = pd.Timestamp(self.first_day) + pd.to_timedelta(hours, unit="h")
        local = clock.tz_localize(
            self.calendar.timezone, ambiguous=np.ones(len(clock), bool), nonexistent="shift_forward"
        )
        return local.tz_convert("UTC").as_unit("us")

    def weekday(self, days: Ints) -> Ints:
        return (self.first_day.weekday() + days) % 7

    def is_working(self, days: Ints) -> Bools:
        dates = days_between(self.date(days.min()), self.date(days.max()))
        is_working = np.array([self.calendar.is_working(day) for day in dates])
        return np.asarray(is_working[days - days.min()])

    @cached_property
    def home(self) -> Ints:
        """A number for each device's home. One that names no home is alone in its own."""
        return np.asarray(
            self.devices["parent_unit_id"].fillna(self.devices["unit_id"]).factorize()[0]
        )

    @cached_property
    def starts(self) -> Floats:
        """Device x day x period: 1 where a run started."""
        day, hour = np.divmod(self.runs["start_hour"].to_numpy().astype(int), 24)
        starts = np.zeros((*self.is_read.shape, len(self.edges) - 1), np.float32)
        starts[self.runs["device"], day, np.searchsorted(self.edges, hour, "right") - 1] = 1
        return starts

    @cached_property
    def is_used(self) -> Bools:
        """Device x day: a run started."""
        is_used = np.zeros(self.is_read.shape, bool)
        is_used[self.runs["device"], self.runs["start_hour"].to_numpy().astype(int) // 24] = True
        return is_used

    @cached_property
    def is_watched(self) -> Bools:
        """Device x day: a day without a run was an idle day, not an outage."""
        return is_watched(self.is_used, self.is_read, self.home)

    def latest_runs(self, days: Ints) -> Ints:
        """Device x asked day: the row of the last run begun in time to be known, or -1."""
        device = np.arange(len(self.devices))[:, None]
        span = 24.0 * (max(self.days, days.max()) + 1)
        order = self.runs["device"].to_numpy() * span + self.runs["start_hour"].to_numpy()
        row = np.searchsorted(order, device * span + self.known_until_hour(days)) - 1
        return np.where(self.run_values("device", row) == device, row, -1)

    def known_until_hour(self, days: Ints) -> Ints:
        return 24 * (days - self.lag_days + 1)

    def run_values(self, column: str, rows: Ints) -> Floats:
        """A column of `runs` at `rows`, with NaN for row -1."""
        return np.append(self.runs[column].to_numpy(float), np.nan)[rows]

    def idle_days(self, days: Ints) -> Floats:
        """Device x asked day: whole days known to have passed since a start. NaN before any."""
        last_day = self.run_values("start_hour", self.latest_runs(days)) // 24
        return np.asarray(days - self.lag_days - last_day)


def _lay_out(
    devices: pd.DataFrame, runs: pd.DataFrame, first_day: date, last_day: date, calendar: Calendar
) -> pd.DataFrame:
    def clock_hours(instants: pd.Series) -> pd.Series:
        clock = instants.dt.tz_convert(calendar.timezone).dt.tz_localize(None)
        return (clock - pd.Timestamp(first_day)) / HOUR

    cut = calendar.at(last_day + DAY)
    if "device" not in runs:
        runs = runs.assign(device=pd.Index(devices["unit_id"]).get_indexer(runs["unit_id"]))
    runs = runs[[name for name in ("device", "start", "end", "kwh", "slices_kwh") if name in runs]]
    runs = runs.astype({"start": "datetime64[us, UTC]", "end": "datetime64[us, UTC]", "kwh": float})
    runs = runs[(runs["device"] >= 0) & runs["start"].between(calendar.at(first_day), cut, "left")]
    runs = runs.sort_values(["device", "start"], ignore_index=True)
    runs.loc[~(runs["end"] <= cut), ["end", "kwh"]] = np.nan
    runs["start_hour"], runs["end_hour"] = clock_hours(runs["start"]), clock_hours(runs["end"])
    runs["hours"] = (runs["end"] - runs["start"]) / HOUR
    runs["is_plausible"] = is_plausible(runs, devices)

    # A run that outlasts its day was counted as a start before it could be judged, and stays one.
    is_overnight = ~(runs["end_hour"] <= 24 * (runs["start_hour"] // 24 + 1))
    runs = runs[runs["is_plausible"] | is_overnight].reset_index(drop=True)

    # A car is needed when it is unplugged, which its meter cannot show; all else at its next start.
    is_plugged = (devices["asset_class"] == EV) & ~devices["is_metered"]
    is_plugged = is_plugged.to_numpy()[runs["device"]]
    is_last = runs["device"] != runs["device"].shift(-1)
    runs["needed"] = runs["end"].where(is_plugged, runs["start"].shift(-1).mask(is_last))
    runs["needed_hour"] = runs["end_hour"].where(
        is_plugged, runs["start_hour"].shift(-1).mask(is_last)
    )
    return runs
