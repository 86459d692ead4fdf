"""The marts' units and events, and who was in each event by the units' terms on its day."""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from functools import cache, cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from features.calendar import PERIOD_MINUTES, Calendar
from features.membership import (
    can_take_part,
    is_among,
    is_valid,
    members,
    positions_in,
    settled_members,
    with_enrolment,
    with_homes,
)
from market.products.product import Product
from market.settlement.contract import Contract, SettlementEvent, each_event, event_contract
from pipelines.inputs.origin import SPAN_NAMES, superseded_units
from storage.errors import BadInputError
from storage.marts import Marts
from storage.products import load_product
from storage.workspace import Workspace

NO_METER = -1  # the shard of units that have never sent a reading


@dataclass(frozen=True)
class Roster:
    """Units and events. A position, or an array's axis, follows the rows of `units` or `events`."""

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
        """Return the last row of each unit's history."""
        return self.marts.sorted_table("units", "unit_id")

    @cached_property
    def earlier(self) -> pd.DataFrame:
        """Return the other rows of the units' history, indexed by the position of their unit."""
        rows = superseded_units(self.marts)
        return rows.set_axis(positions_in(rows["unit_id"], self.units["unit_id"]))

    @cached_property
    def history(self) -> pd.DataFrame:
        """Return every row of the units' history."""
        return pd.concat([self.units, self.earlier])

    def units_on(self, day: date, positions: Ints | None = None) -> pd.DataFrame:
        """Return `units`, or those at these positions, as they were on the day."""
        units = self.units if positions is None else self.units.iloc[positions]
        then = self.earlier[is_valid(self.earlier, [day])[:, 0]]
        if (then := then[then.index.isin(units.index)]).empty:
            return units
        return pd.concat([units.drop(then.index), then]).loc[units.index]

    @cached_property
    def shards(self) -> dict[int, Ints]:
        """Return the positions of each shard's units."""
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
        """Return the dispatched events. No other is settled or affects a baseline."""
        events = self.all_events[self.all_events["status"] == "dispatched"].reset_index(drop=True)
        return with_enrolment(events, self.participation)

    @cached_property
    def is_undeclared(self) -> Bools:
        """Return which meters are missing from a `units` table, if one has been loaded."""
        is_declared = self.units["is_declared"].to_numpy(bool)
        return np.asarray(~is_declared & is_declared.any())

    @cached_property
    def unknown_participants(self) -> pd.DataFrame:
        """Return the participation rows that name no unit.

        `position` is that of a unit whose id differs only in letter case, or else -1.
        """
        rows = self.participation[~is_among(self.participation["unit_id"], self.units["unit_id"])]
        by_case = self.units["unit_id"].str.lower() if len(rows) else self.units["unit_id"][:0]
        by_case = by_case.drop_duplicates()
        positions = pd.Series(by_case.index, by_case.array)
        position = rows["unit_id"].str.lower().map(positions)
        return rows.assign(position=position.fillna(-1).astype(int))

    @cached_property
    def is_member(self) -> Bools:
        """Return, as event x unit, who took part."""
        return members(self.units, self.events, self.participation, self.earlier)

    @cached_property
    def _may_be_member(self) -> Bools:
        """Return the members, and the units that may have been, whose payments are held."""
        is_in, anywhere = self.is_member.copy(), self.events.assign(location=None)
        undeclared = self.units[self.is_undeclared]
        is_in[:, self.is_undeclared] = members(undeclared, anywhere, self.participation)
        unknown = self.unknown_participants
        listed = unknown.query("position >= 0 and not is_withdrawn and not is_late")
        event = pd.Index(self.events["event_id"]).get_indexer(pd.Index(listed["event_id"]))
        position = listed["position"].to_numpy()[event >= 0]
        is_in[event[event >= 0], position] |= can_take_part(self.units)[position]
        return is_in

    @cached_property
    def is_affected(self) -> Bools:
        """Return, as event x unit, for whom the event's days are event days."""
        return self._with_parents(with_homes, self._may_be_member, [*self.events["first_date"]])

    @cached_property
    def is_settled(self) -> Bools:
        """Return, as event x unit, the meters on which delivery is measured."""
        return self._with_parents(
            settled_members, self._may_be_member, [*self.events["first_date"]]
        )

    @cached_property
    def is_billed(self) -> Bools:
        """Return, as event x unit, the meters that each event's operator counts."""
        products = (self.product(event) for event in each_event(self.events))
        at = np.flatnonzero([bool(each and each.counts_every_home) for each in products])
        is_billed, events = self.is_settled.copy(), self.events.iloc[at]
        if len(events):
            is_billed[at] = self.meters_in(events["location"].tolist(), list(events["first_date"]))
        return is_billed

    def meters_in(self, locations: list[str | None], days: list[date]) -> Bools:
        """Return day x unit: the meters on which an opt-out event there and then is settled."""
        events = pd.DataFrame({"first_date": days, "location": locations, "enrolment": "opt_out"})
        events["event_id"] = events.index.astype(str)
        is_member = members(self.units, events, self.participation[:0], self.earlier)
        is_metered = self.units["shard"].notna().to_numpy() & ~self.is_undeclared
        return np.asarray(self._with_parents(settled_members, is_member, days) & is_metered)

    def _with_parents(
        self, rule: Callable[[pd.DataFrame, Bools], Bools], is_member: Bools, days: list[date]
    ) -> Bools:
        """Apply a rule to each day's members, with each device in its home of that day."""
        parents = self.units["parent_unit_id"].fillna("")
        was = self.earlier["parent_unit_id"].fillna("")
        moved = self.earlier[was.to_numpy() != parents[was.index].to_numpy()]
        moves = sorted({*moved["valid_from"], *moved["valid_to"]})
        eras = np.array([bisect_right(moves, day) for day in days])
        is_in = np.zeros_like(is_member)
        for era, first in zip(*np.unique(eras, return_index=True), strict=True):
            is_in[eras == era] = rule(self.units_on(days[first]), is_member[eras == era])
        return is_in

    @cached_property
    def requirements(self) -> pd.DataFrame:
        rows = self.marts.table("requirements")
        return rows.set_index("event_id", drop=False).rename_axis(None).sort_index()

    def event(self, event_id: str) -> SettlementEvent:
        """Return the event of this id, whatever its status."""
        for event in each_event(self.all_events[self.all_events["event_id"] == event_id]):
            return event
        latest = ", ".join(self.all_events["event_id"][-3:]) or "none"
        raise BadInputError(f"There is no event {event_id!r}. The latest loaded are: {latest}.")

    def position(self, unit_id: str) -> int:
        """Return the position of the unit of this id."""
        for position in np.flatnonzero(self.units["unit_id"] == unit_id):
            return int(position)
        examples = ", ".join(self.units["unit_id"][:3])
        raise BadInputError(f"There is no unit {unit_id!r}. Ids are text, such as {examples}.")

    def product(self, event: SettlementEvent) -> Product | None:
        """Return the rules of the event's product, if it names one."""
        return self._products(event.product) if isinstance(event.product, str) else None

    @cached_property
    def _products(self) -> Callable[[str], Product]:
        return cache(partial(load_product, self.workspace.home))

    def contract(self, event: SettlementEvent, max_step_minutes: int = PERIOD_MINUTES) -> Contract:
        """Return the event's contract, at the settings' step or a finer one."""
        rows = self.requirements.loc[slice(event.event_id, event.event_id)]
        step = math.gcd(self.workspace.settings.settlement.step_minutes, max_step_minutes)
        if product := self.product(event):
            step = math.gcd(step, product.step_minutes)
        try:
            return event_contract(event, rows, self.calendar, step)
        except ValueError as error:
            raise BadInputError(str(error)) from None
