"""The marts' units and events, and who was in each event as things stood on its day."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from features.calendar import Calendar
from features.membership import (
    can_take_part,
    is_among,
    is_valid,
    members,
    settled_members,
    with_enrolment,
    with_homes,
)
from market.settlement.contract import Contract
from pipelines.inputs.origin import SPAN_NAMES, earlier_rows
from storage.errors import BadInputError
from storage.marts import Marts
from storage.workspace import Workspace

NO_METER = -1  # the shard of units that have never sent a reading


@dataclass(frozen=True)
class Roster:
    """Arrays over units follow `units`, and arrays over events follow `events`."""

    workspace: Workspace
    marts: Marts

    @classmethod
    def open(cls, workspace: Workspace) -> Self:
        return cls(workspace, Marts.open(workspace))

    @cached_property
    def calendar(self) -> Calendar:
        return self.workspace.calendar

    @cached_property
    def units(self) -> pd.DataFrame:
        """The last row of each unit's history."""
        return self.marts.table("units").sort_values("unit_id", ignore_index=True)

    @cached_property
    def earlier(self) -> pd.DataFrame:
        """The other rows of the units' history, indexed by the position of their unit."""
        rows = earlier_rows(self.marts)
        return rows.set_axis(pd.Index(self.units["unit_id"]).get_indexer(rows["unit_id"]))

    def units_on(self, day: date, positions: Ints | None = None) -> pd.DataFrame:
        """`units`, or those at these positions, as they were on the day."""
        units = self.units if positions is None else self.units.iloc[positions]
        then = self.earlier[is_valid(self.earlier, [day])[:, 0]]
        if (then := then[then.index.isin(units.index)]).empty:
            return units
        return pd.concat([units.drop(then.index), then]).loc[units.index]

    @cached_property
    def shards(self) -> dict[int, Ints]:
        """The positions of each shard's units."""
        numbers = self.units["shard"].fillna(NO_METER).to_numpy(int)
        return {int(shard): np.flatnonzero(numbers == shard) for shard in np.unique(numbers)}

    @cached_property
    def participation(self) -> pd.DataFrame:
        return self.marts.table("participation")

    @cached_property
    def all_events(self) -> pd.DataFrame:
        events = self.marts.table("events").rename(columns=SPAN_NAMES)
        return events.sort_values(["start", "event_id"], ignore_index=True)

    @cached_property
    def events(self) -> pd.DataFrame:
        """Those that were dispatched. No other touches a baseline."""
        events = self.all_events[self.all_events["status"] == "dispatched"].reset_index(drop=True)
        return with_enrolment(events, self.participation)

    @cached_property
    def is_undeclared(self) -> Bools:
        """Unit. With no `units` table at all, every meter is a home."""
        is_declared = self.units["is_declared"].to_numpy(bool)
        return np.asarray(~is_declared & is_declared.any())

    @cached_property
    def strangers(self) -> pd.DataFrame:
        """The participation rows that name no unit, with the `position` of one in another case."""
        rows = self.participation[~is_among(self.participation["unit_id"], self.units["unit_id"])]
        by_case = self.units["unit_id"].str.lower() if len(rows) else self.units["unit_id"][:0]
        by_case = by_case.drop_duplicates()
        positions = pd.Series(by_case.index, by_case.array)
        return rows.assign(
            position=rows["unit_id"].str.lower().map(positions).fillna(-1).astype(int)
        )

    @cached_property
    def is_member(self) -> Bools:
        return members(self.units, self.events, self.participation, self.earlier)

    @cached_property
    def _may_be_member(self) -> Bools:
        """Also the units that may have been in, and whose payments are therefore held."""
        found, anywhere = self.is_member.copy(), self.events.assign(location=None)
        undeclared = self.units[self.is_undeclared]
        found[:, self.is_undeclared] = members(undeclared, anywhere, self.participation)
        listed = self.strangers.query("position >= 0 and not is_withdrawn and not is_late")
        event = pd.Index(self.events["event_id"]).get_indexer(listed["event_id"])
        position = listed["position"].to_numpy()[event >= 0]
        found[event[event >= 0], position] |= can_take_part(self.units)[position]
        return found

    @cached_property
    def is_touched(self) -> Bools:
        """Event x unit: the event's days are event days for the unit."""
        return self._by_family(with_homes)

    @cached_property
    def is_settled(self) -> Bools:
        return self._by_family(settled_members)

    def _by_family(self, rule: Callable[[pd.DataFrame, Bools], Bools]) -> Bools:
        """Event x unit, with each device in the home that it was in on the event's day."""
        parents = self.units["parent_unit_id"].fillna("")
        was = self.earlier["parent_unit_id"].fillna("")
        moved = self.earlier[was.to_numpy() != parents[was.index].to_numpy()]
        moves = sorted({*moved["valid_from"], *moved["valid_to"]})
        eras = np.array([np.searchsorted(moves, day, "right") for day in self.events["first_date"]])
        found = np.zeros_like(self._may_be_member)
        for era in np.unique(eras):
            day = self.events["first_date"][eras == era].iloc[0]
            found[eras == era] = rule(self.units_on(day), self._may_be_member[eras == era])
        return found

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
