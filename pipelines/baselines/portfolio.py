"""The marts as settlement sees them: every reading so far, and who was in each event."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cached_property, lru_cache, partial
from threading import Lock
from typing import Any, Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from features.calendar import DAY, MAX_PERIODS, Calendar, days_between
from features.membership import event_days, members, settled_members, with_homes
from features.panel import Panel
from market.baselines.meters import Dates, Meters
from market.baselines.method import Method, Need
from market.settlement.contract import Contract
from pipelines.baselines.readers import fine_kwh, nominated_kwh
from pipelines.known import Known
from pipelines.known.readings import dense_readings
from storage.errors import BadInputError
from storage.marts import Marts
from storage.workspace import Workspace

NO_METER = -1  # the shard of units that have never sent a reading
# One panel serves this many days of work, which bounds its size.
BLOCK_DAYS = 90
MOST_CONTROLS = 2000


@dataclass(frozen=True)
class Portfolio:
    """Arrays over units follow `units`, and arrays over events follow `events`."""

    workspace: Workspace
    marts: Marts
    last_known: date = date.max  # later readings are hidden
    _controls: dict[tuple[date, date], Panel] = field(default_factory=dict, init=False)
    _controls_lock: Lock = field(default_factory=Lock, init=False)

    @classmethod
    def open(cls, workspace: Workspace) -> Self:
        return cls(workspace, Marts.open(workspace))

    @cached_property
    def calendar(self) -> Calendar:
        return self.workspace.calendar

    @cached_property
    def _known(self) -> Callable[[date], Known]:
        """The latest is kept, so that shards share its weather."""
        return lru_cache(maxsize=1)(partial(Known, self.marts, self.workspace.settings))

    @cached_property
    def units(self) -> pd.DataFrame:
        return self.marts.table("units").sort_values("unit_id", ignore_index=True)

    @cached_property
    def shards(self) -> dict[int, Ints]:
        """The positions of each shard's units."""
        numbers = self.units["shard"].fillna(NO_METER).to_numpy(int)
        return {int(shard): np.flatnonzero(numbers == shard) for shard in np.unique(numbers)}

    @cached_property
    def all_events(self) -> pd.DataFrame:
        events = self.marts.table("events").rename(columns={"start_ts": "start", "end_ts": "end"})
        return events.sort_values(["start", "event_id"], ignore_index=True)

    @cached_property
    def events(self) -> pd.DataFrame:
        """Those that were dispatched. No other touches a baseline."""
        return self.all_events[self.all_events["status"] == "dispatched"].reset_index(drop=True)

    @cached_property
    def is_member(self) -> Bools:
        return members(self.units, self.events, self.marts.table("participation"))

    @cached_property
    def is_touched(self) -> Bools:
        """Event x unit: the event's days are event days for the unit."""
        return with_homes(self.units, self.is_member)

    @cached_property
    def is_settled(self) -> Bools:
        return settled_members(self.units, self.is_member)

    @cached_property
    def enrolled_on(self) -> Dates:
        """`enrolled_from`, else the day of its first event, else that of the portfolio's."""
        stated = pd.to_datetime(self.units["enrolled_from"]).to_numpy("datetime64[D]")
        if self.events.empty:
            return np.asarray(stated)
        firsts = np.array(self.events["first_date"].tolist(), "datetime64[D]")
        implied = firsts[self.is_touched.argmax(axis=0)]
        return np.asarray(np.where(np.isnat(stated), implied, stated))

    @cached_property
    def requirements(self) -> pd.DataFrame:
        rows = self.marts.table("requirements")
        return rows.set_index("event_id", drop=False).rename_axis(None).sort_index()

    def event(self, event_id: str) -> Any:
        for event in self.all_events[self.all_events["event_id"] == event_id].itertuples():
            return event
        latest = ", ".join(self.all_events["event_id"][-3:]) or "none"
        raise BadInputError(f"There is no event {event_id!r}. The latest loaded are: {latest}.")

    def position(self, unit_id: str) -> int:
        for position in np.flatnonzero(self.units["unit_id"] == unit_id):
            return int(position)
        some = ", ".join(self.units["unit_id"][:3])
        raise BadInputError(f"There is no unit {unit_id!r}. Ids are text, such as {some}.")

    def contract(self, event: Any) -> Contract:
        rows = self.requirements.loc[event.event_id : event.event_id]
        step = self.workspace.settings.settlement.step_minutes
        try:
            return Contract.of(event, rows, self.calendar, step)
        except ValueError as error:
            raise BadInputError(str(error)) from None

    def check_inputs(self, method: Method) -> None:
        if not self.marts.shards:
            raise BadInputError("There are no readings to make a baseline from. Load some first.")
        if Need.NOMINATIONS in method.needs and self.marts.table("nominations").empty:
            raise BadInputError(
                f"Method {method.name} needs a `nominations` table, and none has been loaded."
            )
        if Need.CONTROLS in method.needs and not self.units["is_control"].any():
            raise BadInputError(
                f"Method {method.name} needs control homes. Mark some with is_control in `units`."
            )

    def since(self, method: Method, day: date) -> date:
        """The first day that the method may read for `day`."""
        earliest = day
        if Need.ENROLMENT in method.needs:
            earliest = np.fmin.reduce(self.enrolled_on, initial=np.datetime64(day)).item()
        first_read = min([*self.marts.range_starts[:1], day - DAY])
        return max(earliest - max(method.history_days, 1) * DAY, first_read)

    def meters(self, shard: int, first: date, last: date, methods: Sequence[Method]) -> Meters:
        """A shard's units, with all that these methods need for the days `first` to `last`."""
        needs = {need for method in methods for need in method.needs}
        since = min(self.since(method, first) for method in methods)
        positions = self.shards[shard]
        ids = pd.Index(self.units["unit_id"].iloc[positions])
        is_near = (self.events["last_date"] >= first - DAY) & (self.events["first_date"] <= last)
        return Meters(
            panel=self._panel(shard, since, last, Need.WEATHER in needs),
            events=[
                (event.start, event.end, self.is_touched[event.Index, positions])
                for event in self.events[is_near].itertuples()
            ],
            enrolled_on=self.enrolled_on[positions] if Need.ENROLMENT in needs else None,
            controls=self._control_panel(since, last) if Need.CONTROLS in needs else None,
            shard=shard,
            read_fine=partial(fine_kwh, self.marts, self.calendar, shard, ids),
            read_nominations=partial(nominated_kwh, self.marts, self.calendar, ids),
        )

    def _panel(self, shard: int, since: date, last: date, has_weather: bool) -> Panel:
        positions, days = self.shards[shard], days_between(since, last)
        units = self.units.iloc[positions]
        through = min(last, self.last_known)
        read_ids, kwh, flags = dense_readings(self.marts, shard, since, through, len(days))
        if read_ids.tolist() != units["unit_id"].tolist():
            rows, read_kwh, read_flags = (
                pd.Index(units["unit_id"]).get_indexer(read_ids),
                kwh,
                flags,
            )
            kwh = np.full((len(units), *kwh.shape[1:]), np.nan, np.float32)
            flags = np.zeros(kwh.shape, np.uint8)
            kwh[rows], flags[rows] = read_kwh, read_flags
        temp_c = np.full((1, len(days), MAX_PERIODS), np.nan, np.float32)
        weather_row: Ints = np.zeros(len(units), int)
        if has_weather:
            weather = self._known(last).weather(since)
            temp_c, weather_row = (
                weather.temp_c,
                weather.rows_for(units[["gsp", "zone", "gsp_group"]]),
            )
        is_event_day = event_days(self.is_touched[:, positions], self.events, days)
        ids = units["unit_id"].to_numpy(object)
        return Panel(ids, since, self.calendar, kwh, flags, is_event_day, temp_c, weather_row)

    def _control_panel(self, since: date, last: date) -> Panel:
        """Control homes from every shard. Of very many, a fixed sample."""
        with self._controls_lock:
            if (since, last) not in self._controls:
                self._controls.clear()
                self._controls[since, last] = self._read_controls(since, last)
            return self._controls[since, last]

    def _read_controls(self, since: date, last: date) -> Panel:
        units = self.units
        is_home = units["is_control"] & (units["homes"] == 1) & units["shard"].notna()
        ids = units["unit_id"][is_home]
        chosen = ids.iloc[pd.util.hash_pandas_object(ids, index=False).argsort()[:MOST_CONTROLS]]
        is_chosen = units["unit_id"].isin(chosen).to_numpy()
        panels = [
            self._panel(shard, since, last, False).select(is_chosen[positions])
            for shard, positions in self.shards.items()
            if is_chosen[positions].any() or shard == min(self.shards)
        ]
        joined = {
            name: np.concatenate([getattr(panel, name) for panel in panels])
            for name in ("unit_ids", "kwh", "flags", "is_event_day", "weather_row")
        }
        return Panel(first_day=since, calendar=self.calendar, temp_c=panels[0].temp_c, **joined)


def blocks(rows: pd.DataFrame) -> Iterator[pd.DataFrame]:
    """Rows in order of `first_date`, in runs short enough to share a panel."""
    while len(rows):
        is_in = rows["first_date"] < rows["first_date"].iloc[0] + BLOCK_DAYS * DAY
        yield rows[is_in]
        rows = rows[~is_in]
