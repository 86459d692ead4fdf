"""The forecast, baselines and events of one day of a bid, from the latest run that covers it."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date, datetime, time, timedelta
from functools import cached_property
from itertools import compress
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow.dataset as ds

from features.arrays import Bools, Floats, Ints
from features.calendar import DAY, HALF_HOUR, MAX_PERIODS, Calendar, days_between
from features.clock import to_clock
from features.flexiscore.parameters import ClockWindow
from features.membership import in_places, is_among, members, with_homes
from market.baselines.bl01 import unread_share
from pipelines.forecast.outlook import DAYS_AHEAD, Outlook, PlaceBaselines, is_forecast_method
from pipelines.forecast.what_if import PORTFOLIO, RefusedError, WhatIf, sum_by_place
from pipelines.inputs.standing import standing_events
from storage.baselines import load_baselines
from storage.marts import Marts, current_version
from storage.raw import RawLake
from storage.runs import Run, RunFiles
from storage.serving.publications import ServingDatabase
from storage.workspace import Workspace
from training.demand.ahead import forecast_ahead
from training.flexibility.group_features import NPZ_KEYS
from training.flexibility.ranges import EventRequest

MIN_PAST_ERRORS = 5


def window_days(event: EventRequest, calendar: Calendar) -> list[date]:
    """Return the local days that the event touches. It must be of whole half hours."""
    for field, edge in (("start", event.start), ("duration_hours", event.end)):
        if (edge - calendar.at(calendar.day_of(edge))) % HALF_HOUR or event.end <= event.start:
            raise RefusedError(field, "A bid must start and end on the half hour.")
    return days_between(calendar.day_of(event.start), calendar.day_of(event.end - HALF_HOUR))


def parse_window(text: str) -> ClockWindow:
    """Return the window of local time that is written as `17:00-19:00`, or refuse it."""
    try:
        return ClockWindow.parse(text)
    except ValueError as error:
        raise RefusedError("window", f"{error}.") from None


def window_edges(calendar: Calendar, day: date, span: ClockWindow) -> tuple[datetime, datetime]:
    """Return the UTC start and end of a window of the wall clock that opens on a local day."""
    first = datetime.combine(day, time()) + timedelta(minutes=span.start)
    last = first + timedelta(minutes=span.minutes)
    return calendar.at(first.date(), first.time()), calendar.at(last.date(), last.time())


def publication_day(serving: ServingDatabase, day: date) -> date | None:
    """Return the day if it is published, or else the latest whose publication looks ahead to it."""
    for published, run_id in reversed(serving.published().items()):
        is_near = published < day <= published + DAYS_AHEAD * DAY
        if published == day or (is_near and Outlook.is_in(RunFiles(serving.workspace, run_id))):
            return published
    return None


def find_event(workspace: Workspace, event_id: str) -> dict[Any, Any]:
    """Return the terms of an event that is not cancelled, without those that are blank."""
    events = standing_events(RawLake(workspace), workspace.calendar)
    for row in events[events["event_id"] == event_id].to_dict("records"):
        return {name: value for name, value in row.items() if pd.notna(value)}
    latest = ", ".join(events["event_id"][-3:]) or "none"
    message = f"There is no event {event_id!r}, or it is cancelled. The latest are: {latest}."
    raise RefusedError("event_id", message)


def days_with_events(events: pd.DataFrame) -> set[date]:
    """Return the local days that the dispatched ones among these events touch."""
    spans = events[events["status"] == "dispatched"][["first_date", "last_date"]].to_numpy()
    return {day for first, last in spans for day in days_between(first, last)}


def in_any_place(rows: pd.DataFrame, places: Iterable[str | float]) -> Bools:
    """Return whether each row is in any of the places. A blank place means the whole portfolio."""
    names = pd.Series(list(places), dtype=object).fillna(PORTFOLIO).unique().tolist()
    return np.asarray(in_places(rows, names).any(axis=0) | (PORTFOLIO in names))


@dataclass(frozen=True)
class BidBaseline:
    """A method's baseline on one day, with its past errors if it is itself a forecast."""

    kwh: Floats  # place x period
    errors_kwh: Floats | None = None  # place x past origin x period
    stored: PlaceBaselines | None = None
    unread: float = 0  # the share of its days whose readings have not arrived yet


@dataclass(frozen=True)
class BidDay:
    """A day of a bid, with the run that published that day or an earlier one."""

    day: date
    run: RunFiles
    published: WhatIf

    @classmethod
    def load(cls, day: date, run: RunFiles) -> Self:
        return cls(day, run, WhatIf.load(run))

    @property
    def lead_days(self) -> int:
        return (self.day - self.published.day).days

    @cached_property
    def slots(self) -> Ints:
        return self.run.workspace.calendar.clock_slots(self.day)

    @cached_property
    def outlook(self) -> Outlook | None:
        return Outlook.load(self.run) if Outlook.is_in(self.run) else None

    @cached_property
    def marts(self) -> Marts | None:
        """The newest marts. An operator that only adds up its providers' totals has none."""
        has_homes = self.run.has("forecast_units") and current_version(self.run.workspace)
        return Marts.open(self.run.workspace) if has_homes else None

    @cached_property
    def raw(self) -> RawLake:
        return RawLake(self.run.workspace)

    @cached_property
    def events(self) -> pd.DataFrame:
        """Every event that is not cancelled, or none in a workspace that has only totals."""
        events = standing_events(self.raw, self.run.workspace.calendar)
        return events if self.marts else events[:0]

    @property
    def unbuilt_tables(self) -> list[str]:
        """The tables that a bid reads from the marts, and that have been loaded since."""
        built = self.marts.version.last_load if self.marts else np.inf
        newer = {load.table for load in self.raw.loads if load.id > built}
        return sorted(newer - {"events", "requirements", "paid"})

    def is_in_any(self, events: pd.DataFrame) -> Bools:
        """Return whether each of the `units`, or a device in it, is in any of these `events`."""
        marts, ids = self.marts, self.units["unit_id"]
        if marts is None or events.empty:
            return np.zeros(len(ids), bool)
        is_theirs = ds.field("event_id").isin(list(events["event_id"]))
        if events["load_id"].max() <= marts.version.last_load:
            return is_among(ids, marts.table("event_units", is_theirs)["unit_id"])
        units = marts.table("units")
        is_member = members(units, events, marts.table("participation", is_theirs))
        is_in = np.asarray(with_homes(units, is_member).any(axis=0))
        return is_among(ids, units["unit_id"][is_in])

    @cached_property
    def cells(self) -> pd.DataFrame:
        """The smallest places that have a forecast."""
        return self.run.load("places").dropna(subset="kwh")

    def events_in(self, places: Iterable[str]) -> pd.DataFrame:
        """Return the `events` that were called in some part of these places."""
        cells, locations = self.cells[in_any_place(self.cells, places)], self.events["location"]
        names = list(locations.dropna().unique())
        reached = list(compress(names, in_places(cells, names).sum(axis=1)))
        return self.events[locations.isna() | locations.isin(reached)]

    @cached_property
    def what_if(self) -> WhatIf:
        """The day's model. A later day reuses the published features, with its own baseline."""
        if not self.lead_days:
            return self.published
        features, kwh = self.published.features, self.ahead("baseline_kwh")[0]
        published_slots = features.slots[0, : len(self.published.starts)]
        periods = np.abs(np.resize(self.slots, MAX_PERIODS)[:, None] - published_slots).argmin(1)
        baseline_kwh = np.full(features.totals.baseline_kwh.shape, np.nan)
        baseline_kwh[:, 0, : len(self.slots)] = kwh
        temp_c = features.totals.temp_c[:, :, periods]
        totals = replace(
            features.totals, first_day=self.day, baseline_kwh=baseline_kwh, temp_c=temp_c
        )
        arrays = {name: getattr(features, name)[:, :, periods] for name in NPZ_KEYS}
        moved = replace(features, totals=totals, **arrays)
        return replace(self.published, features=moved, baseline_kwh=kwh)

    def periods(self, start: datetime, end: datetime) -> Ints:
        """Return the day's periods from `start` to `end`."""
        starts = self.what_if.starts
        return np.flatnonzero((starts >= pd.Timestamp(start)) & (starts < pd.Timestamp(end)))

    def ahead(self, name: str) -> tuple[Floats, Floats]:
        """Return the forecast of one of the outlook's arrays, and its past errors, in kWh.

        They are place x period and place x past origin x period, scaled to the published homes.
        """
        if (outlook := self.outlook) is None:
            raise RefusedError("start", f"The run of {self.published.day} looks no further ahead.")
        calendar, past_kwh = self.run.workspace.calendar, getattr(outlook, name)
        kwh, errors_kwh = forecast_ahead(past_kwh, outlook.first_day, calendar, self.lead_days)
        # A place that is new takes the errors of the others, for each of its homes.
        is_known = np.isfinite(errors_kwh)
        others_kwh = np.nansum(errors_kwh, axis=0) / is_known.sum(axis=0).clip(1)
        errors_kwh = np.where(is_known, errors_kwh, others_kwh)[:, is_known.any(axis=(0, 2))]
        if errors_kwh.shape[1] < MIN_PAST_ERRORS:
            raise RefusedError(
                "start",
                f"There is too little history to tell how wrong a bid {self.lead_days} days past "
                f"the published {self.published.day} could be. Bid for an earlier day.",
            )
        homes = self.published.features.totals.homes
        kwh = np.where(homes > 0, homes * kwh, np.nan)
        return kwh[:, self.slots], homes[..., None] * errors_kwh[..., self.slots]

    @property
    def customers_method(self) -> str:
        return (self.outlook or self.run.workspace.settings.settlement).method

    def baseline(
        self, direction: str, method: str | None = None, *, is_floored: bool = False
    ) -> BidBaseline:
        """Return the baseline by a method, or else by the customers'."""
        if method is None and not self.lead_days:
            return BidBaseline(self.published.baseline_kwh)
        if not is_forecast_method(method := method or self.customers_method):
            stored = PlaceBaselines.load(self.run, method, direction)
            stored = stored or self._make_baselines(method, direction, is_floored)
            kwh = stored.kwh[:, self.lead_days, : len(self.slots)]
            return BidBaseline(kwh, None, stored, self._unread_share if method == "bl01" else 0)
        if self.lead_days:
            return BidBaseline(*self.ahead("baseline_kwh"))
        kwh = np.vstack(self.cells["kwh"].tolist())
        return BidBaseline(sum_by_place(self.cells, kwh, self.what_if.places))

    @cached_property
    def _unread_share(self) -> float:
        workspace, published = self.run.workspace, self.published.day
        last_known, events = published - workspace.settings.reading_lag_days * DAY, self.events
        is_near = (events["last_date"] > last_known) & (events["first_date"] <= published)
        event_days = days_with_events(events[is_near])
        return unread_share(workspace.calendar, self.day, last_known, event_days)

    def _make_baselines(self, method: str, direction: str, is_floored: bool) -> PlaceBaselines:
        """Return baselines that the run did not store. This is slow, as it reads every home."""
        from pipelines.forecast.place_baselines import BidMethod, place_baselines
        from pipelines.settle.baselines.methods import find_method
        from pipelines.transform.build import rebuild_if_outdated

        if self.marts is None:
            raise RefusedError("product", f"A {method} baseline needs the homes' own readings.")
        rebuild_if_outdated(workspace := self.run.workspace)
        run = Run(workspace, self.run.id, self.published.day, Marts.open(workspace))
        wanted = BidMethod(find_method(workspace, method), direction, is_floored)
        [made] = place_baselines(run, self.published.places, [wanted])
        if isinstance(made, Exception):
            raise made
        return made

    @property
    def units(self) -> pd.DataFrame:
        return self.unit_baselines[0]

    @cached_property
    def unit_baselines(self) -> tuple[pd.DataFrame, Floats]:
        """The units in the published totals, and their baselines in kWh as unit x clock slot."""
        shards = self.marts.shards if self.marts else []
        stored = filter(None, (load_baselines(self.run.folder, shard) for shard in shards))
        frames, arrays = zip(*stored, strict=True)
        units = pd.concat(frames, ignore_index=True)
        is_summed = (units["is_counted"] & units["has_baseline"]).to_numpy()
        kwh = np.concatenate(arrays)[is_summed, None]
        by_clock = to_clock(kwh, [self.published.day], self.run.workspace.calendar)[:, 0]
        return units[is_summed].assign(homes=units["homes"].clip(lower=1)), np.nan_to_num(by_clock)
