"""The one place where inputs are cut at the origin."""

from collections.abc import Callable
from dataclasses import dataclass, field
from datetime import date, datetime, time
from functools import cached_property
from typing import TypeVar

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds

from features.arrays import Bools
from features.calendar import DAY, Calendar, days_between
from features.membership import (
    dates,
    event_days,
    is_among,
    is_counted,
    is_household,
    members,
    with_homes,
)
from features.meter_faults import MeterDays, screened
from features.panel import Panel
from features.threads import thread_map
from pipelines.inputs.readings import day_summaries, dense_readings
from pipelines.inputs.weather import WeatherAtOrigin, weather_at_origins
from storage.marts import Marts
from storage.runs import Run
from storage.settings import Settings

T = TypeVar("T")
SPAN_NAMES = {"start_ts": "start", "end_ts": "end"}
_latest: dict[str, "ForecastInputs"] = {}


@dataclass(frozen=True)
class ForecastInputs:
    """What a forecast for `day` may see."""

    marts: Marts
    settings: Settings
    day: date
    _weather: dict[date, WeatherAtOrigin] = field(default_factory=dict, init=False, compare=False)
    _lists: dict[frozenset[str], pd.DataFrame] = field(
        default_factory=dict, init=False, compare=False
    )

    @classmethod
    def of(cls, run: Run) -> "ForecastInputs":
        """Tasks of a run that share a process share what they have read."""
        inputs = cls(run.marts, run.workspace.settings, run.day)
        if _latest.get(run.id) != inputs:
            _latest.clear()
        return _latest.setdefault(run.id, inputs)

    @property
    def calendar(self) -> Calendar:
        return Calendar(self.settings.timezone, self.settings.country)

    @property
    def last_reading_day(self) -> date:
        return self.day - self.settings.reading_lag_days * DAY

    @property
    def last_device_day(self) -> date:
        return self.day - self.settings.device_lag_days * DAY

    def origin(self, day: date) -> datetime:
        return self.calendar.at(day - DAY, time(self.settings.origin_hour))

    @cached_property
    def units(self) -> pd.DataFrame:
        """As they are on the day."""
        units = self.marts.table("unit_history", _applies_on(self.day)).sort_values("unit_id")
        return units.set_index("unit_id", drop=False).rename_axis(None)

    @cached_property
    def _earlier(self) -> pd.DataFrame:
        return earlier_rows(self.marts, self.day)

    @cached_property
    def groups(self) -> list[str]:
        """The GSP Groups that have a unit in the totals."""
        return sorted(self.units["gsp_group"][is_counted(self.units)].unique())

    @cached_property
    def places(self) -> list[str]:
        """Those groups, and then every such GSP and zone."""
        units = self.units.loc[is_counted(self.units), ["gsp", "zone"]]
        others = {*units["gsp"].dropna().unique(), *units["zone"].dropna().unique()}
        return self.groups + sorted(others - set(self.groups))

    def participation(self, events: pd.DataFrame) -> pd.DataFrame:
        """These events' rows alone, since the table grows with every event."""
        if (ids := frozenset(events["event_id"])) not in self._lists:
            is_wanted = ds.field("event_id").isin(pa.array(ids, pa.string()))
            self._lists[ids] = self.marts.table("participation", is_wanted)
        return self._lists[ids]

    def events(self, since: date) -> pd.DataFrame:
        """Those not cancelled that touch a day from `since` to the day itself."""
        is_wanted = (ds.field("last_date") >= since) & (ds.field("first_date") <= self.day)
        events = self.marts.table("events", is_wanted & (ds.field("status") != "cancelled"))
        return events.rename(columns=SPAN_NAMES).sort_values(
            ["start", "event_id"], ignore_index=True
        )

    def members(self, units: pd.DataFrame, events: pd.DataFrame) -> Bools:
        return members(units, events, self.participation(events), self._earlier)

    def touched(self, units: pd.DataFrame, events: pd.DataFrame) -> Bools:
        """Event x unit. A home's meter also shows the events that only its devices were in."""
        devices = self.units[is_among(self.units["parent_unit_id"], units["unit_id"])]
        family = pd.concat([units, devices[~is_among(devices["unit_id"], units["unit_id"])]])
        return with_homes(family, self.members(family, events))[:, : len(units)]

    def earliest(self, since: date) -> date:
        """`since`, or the start of the readings if that is later: empty days only cost memory."""
        return min(max(since, *self.marts.range_starts[:1], date.min), self.last_reading_day)

    def weather(self, since: date) -> WeatherAtOrigin:
        if since not in self._weather:
            days = days_between(since, self.day)
            rows = self.marts.table("weather", ds.field("ts") >= self.calendar.at(since))
            origins = [self.origin(day) for day in days]
            self._weather[since] = weather_at_origins(rows, days, origins, self.calendar)
        return self._weather[since]

    def panel(self, shard: int | None, since: date) -> Panel:
        """From `since` to the day itself, with no reading after the last that was known.

        With no `shard`, the units are a random sample of the whole portfolio.
        """
        days = days_between(since, self.day)
        ids, kwh, flags = dense_readings(self.marts, shard, since, self.last_reading_day, len(days))
        units, events, weather = self.units.loc[ids], self.events(since), self.weather(since)
        return Panel(
            unit_ids=ids,
            first_day=since,
            calendar=self.calendar,
            kwh=kwh,
            flags=flags,
            is_event_day=event_days(self.touched(units, events), events, days),
            weather=weather.values,
            weather_row=weather.rows_for(units[["gsp", "zone", "gsp_group"]]),
        )

    def screened(self, panel: Panel) -> Panel:
        """The panel without readings that are in doubt, or that are an earlier tenant's."""
        units = self.units.loc[panel.unit_ids]
        doubts = MeterDays(panel, is_household(units)).doubts(self.last_reading_day + DAY)
        return screened(panel, doubts, self.day, dates(units["tenant_from"]))

    def by_shard(self, work: Callable[[pd.DataFrame], T], since: date) -> list[T]:
        """`work` on each shard's `day_summaries`. With no shard, on no rows."""

        def for_shard(shard: int) -> T:
            return work(day_summaries(self.marts, since, self.last_reading_day, shard))

        return thread_map(for_shard, self.marts.shards or [0])

    def units_with_runs(self, since: date) -> pd.Index:
        return pd.Index(self.marts.distinct("device_runs", "unit_id", self._has_started(since)))

    def runs(
        self, since: date, unit_ids: pd.Series | None = None, *, with_unfinished: bool = False
    ) -> pd.DataFrame:
        """Device runs that had ended. One still going has a start, but no known end or energy."""
        is_wanted = self._has_started(since)
        if unit_ids is not None:
            is_wanted &= ds.field("unit_id").isin(pa.array(unit_ids, pa.string()))
        runs = self.marts.table("device_runs", is_wanted).rename(columns=SPAN_NAMES)
        is_going = runs["end"] > self.calendar.at(self.last_device_day + DAY)
        runs = runs.assign(end=runs["end"].mask(is_going), kwh=runs["kwh"].mask(is_going))
        runs = runs if with_unfinished else runs[~is_going]
        return runs.sort_values(["unit_id", "start"], ignore_index=True)

    def _has_started(self, since: date) -> ds.Expression:
        start, at = ds.field("start_ts"), self.calendar.at
        return (start >= at(since)) & (start < at(self.last_device_day + DAY))


def earlier_rows(marts: Marts, day: date = date.max - DAY) -> pd.DataFrame:
    """The rows of the units' history that had been replaced by the day."""
    return marts.table("unit_history", ds.field("valid_to") <= day)


def _applies_on(day: date) -> ds.Expression:
    day = min(day, date.max - DAY)  # a row with no end runs to the last of all days
    return (ds.field("valid_from") <= day) & (ds.field("valid_to") > day)
