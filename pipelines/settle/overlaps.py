"""Events that share homes, and overlap or bar each other."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from features.arrays import Bools, Ints
from features.membership import is_among, is_valid, positions_in
from market.settlement.contract import Contract, SettlementEvent, each_event
from market.settlement.holds import REFUSED, HoldReason
from market.settlement.stacking import (
    Meter,
    Rival,
    Shares,
    Split,
    are_at_once,
    find_conflict,
    find_split,
    share_out,
)
from pipelines.settle.baselines.roster import Roster
from pipelines.settle.notes import id_notes
from storage.fingerprints import combined_hash, fingerprint, row_hashes
from storage.settlements import SettlementVersion


@dataclass(frozen=True)
class Overlaps:
    """Each dispatched event's rivals, given the `decisions` on held payments."""

    roster: Roster
    decisions: pd.DataFrame

    def rivals(self, event: SettlementEvent) -> list[Rival]:
        """Return the other events that have or count some of its homes, over all the units."""
        return self._rivals.get(event.event_id, [])

    def shares(self, contract: Contract, positions: Ints) -> Shares:
        """Return what the event's rivals leave it of the units at these positions."""
        event = contract.event
        rivals = [rival.of_units(positions) for rival in self.rivals(event)]
        return share_out(event, contract.window, self._is_refused(event)[positions], rivals)

    def linked(self, event_ids: Iterable[str]) -> set[str]:
        """Return these events, and those joined to them by a chain of overlaps."""
        found = set(event_ids)
        waiting = [each for each in self._events if each.event_id in found]
        for event in waiting:
            for other in (rival.event for rival in self.rivals(event)):
                if other.event_id not in found and are_at_once(event, other):
                    found.add(other.event_id)
                    waiting.append(other)
        return found

    def contract(self, event: SettlementEvent) -> Contract:
        """Return the event's contract, at a step that fits every event that is linked to it."""
        if not self.rivals(event):
            return self.roster.contract(event)
        ids = self.linked([event.event_id])
        contracts = (self.roster.contract(each) for each in self._events if each.event_id in ids)
        return self.roster.contract(event, math.gcd(*(c.window.step_minutes for c in contracts)))

    def served_before(self, event: SettlementEvent) -> list[SettlementEvent]:
        """Return the stacked events whose operators are served before this one's."""
        return [rival.event for rival in self.rivals(event) if rival.split == Split.THEIRS_FIRST]

    def turn(self, event: SettlementEvent) -> int:
        """Return how many events must be settled, one after another, before this one can be."""
        return max((self.turn(each) + 1 for each in self.served_before(event)), default=0)

    def ready_at(self, event: SettlementEvent) -> pd.Timestamp:
        """Return when the event has ended, and so have those that are served before it."""
        return max([event.end, *map(self.ready_at, self.served_before(event))])

    def fingerprint(self, event: SettlementEvent) -> str:
        """Return a hash of the terms and refusals of the events that its homes are in too, or "".

        Versions store this and `splits`. Never change either recipe, or closed events would reopen.
        """
        if not (rivals := [rival for rival in self.rivals(event) if rival.is_in.any()]):
            return ""
        terms: list[object] = [self.contract(event).steps, self._refusals(event)["number"].tolist()]
        for rival in rivals:
            other = rival.event
            terms += [other.event_id, other.start, other.end, other.price_per_kwh]
            is_first = rival.split == Split.THEIRS_FIRST and not rival.conflict
            terms += [rival.conflict, is_first, self._refusals(other)["number"].tolist()]
        return fingerprint(terms)

    def splits(self, event: SettlementEvent, *, with_units: bool = False) -> str:
        """Return a hash of how its operator divides delivery with each rival's, or "" with none."""
        terms: list[object] = []
        for rival in self.rivals(event):
            terms += [rival.event.event_id, rival.event.start, rival.event.end, rival.split.name]
            if with_units:
                shared = (self._id_hashes[each] for each in (rival.is_in, rival.is_billed))
                terms += [rival.meter, *map(combined_hash, shared)]
        return fingerprint([self.contract(event).steps, *terms]) if terms else ""

    def notes(self, versions: Iterable[SettlementVersion], *, unsettled: bool = False) -> list[str]:
        """Return sentences on the conflicts that hold payments in `versions`, or cut their claims.

        With `unsettled`, they cover the events that have no version too.
        """
        holds = {version.event_id: version.total["held_units"] > 0 for version in versions}
        pairs = [
            f"{event.event_id} with {rival.event.event_id}"
            for event in self._events
            for rival in self.rivals(event)
            if rival.conflict and event.position < rival.event.position
            if any(holds.get(each.event_id, unsettled) for each in (event, rival.event))
        ]
        heading = (
            "Homes in two events that may not be stacked are held until you give each event its "
            "product, cancel one, withdraw the homes from one, or `flexcast payments refuse` one"
        )
        losses = [
            f"{event.event_id} behind {rival.event.event_id}"
            for event in self._events
            for rival in self.rivals(event)
            if rival.split == Split.ALL_THEIRS and rival.is_billed.any()
            if unsettled or event.event_id in holds
        ]
        unclaimed = (
            "These events earn nothing from homes that are in the files of another at that time, "
            "until you cancel or move one"
        )
        return id_notes({heading: pd.Series(pairs), unclaimed: pd.Series(losses)})

    def _refusals(self, event: SettlementEvent) -> pd.DataFrame:
        """Return the event's refusals that no later decision has replaced."""
        made = self.decisions[self.decisions["event_id"] == event.event_id]
        last = made.drop_duplicates("unit_id", keep="last")
        return last[last["decision"] == REFUSED]

    def _is_refused(self, event: SettlementEvent) -> Bools:
        return is_among(self.roster.units["unit_id"], self._refusals(event)["unit_id"])

    @cached_property
    def _id_hashes(self) -> pd.Series:
        return row_hashes(self.roster.units[["unit_id"]])

    @cached_property
    def _homes(self) -> list[Ints]:
        """Return the position of the home of each of the roster's `units` and `earlier` rows."""
        ids, tables = self.roster.units["unit_id"], (self.roster.units, self.roster.earlier)
        return [positions_in(rows["parent_unit_id"], ids) for rows in tables]

    @cached_property
    def _events(self) -> list[SettlementEvent]:
        return [event for event in each_event(self.roster.events) if not event.timing_error]

    @cached_property
    def _rivals(self) -> dict[str, list[Rival]]:
        events = self._events
        found: dict[str, list[Rival]] = defaultdict(list)
        products = [self.roster.product(event) for event in events]
        days = [
            each.stacking.never_within_days for each in products if each and each.stacking.never
        ]
        reach = pd.Timedelta(days=max(days, default=0))
        is_touched = self.roster.is_affected | self.roster.is_billed
        for at, one in enumerate(events):
            for other, theirs in zip(events[at + 1 :], products[at + 1 :], strict=True):
                if other.start >= one.end + reach:
                    break
                conflict = find_conflict(one, products[at], other, theirs)
                if not (conflict or are_at_once(one, other)):
                    continue
                if (is_touched[one.position] & is_touched[other.position]).any():
                    found[one.event_id] += self._as_rival(one, other, conflict)
                    found[other.event_id] += self._as_rival(other, one, conflict)
        return found

    def _as_rival(
        self, event: SettlementEvent, other: SettlementEvent, conflict: HoldReason | None
    ) -> Iterator[Rival]:
        """Yield `other` once for each kind of meter on which it has some of the event's homes."""
        roster, (latest, earlier) = self.roster, self._homes
        home, units = latest.copy(), np.arange(len(latest))
        is_then = is_valid(roster.earlier, [max(event.first_date, other.first_date)])[:, 0]
        home[roster.earlier.index[is_then]] = earlier[is_then]
        devices = np.flatnonzero((home >= 0) & (home != units))
        links = {
            Meter.SAME: (units, units),
            Meter.HOME: (devices, home[devices]),
            Meter.DEVICE: (home[devices], devices),
        }
        ours, theirs = roster.is_settled[[event.position, other.position]]
        our_bill, their_bill = roster.is_billed[[event.position, other.position]]
        unrefused, product = theirs & ~self._is_refused(other), roster.product
        is_alike = event.direction == other.direction and are_at_once(event, other)
        for meter, (own, linked) in links.items():
            has_in, has_live, has_billed = (
                np.bincount(own[flags[linked]], minlength=len(units)) > 0
                for flags in (theirs, unrefused, their_bill)
            )
            is_in, is_billed = ours & has_in, our_bill & has_billed
            if is_in.any() or (is_billed.any() and is_alike):
                reason = conflict or (HoldReason.TWO_METERS if meter else None)
                reason, is_refused = reason if is_in.any() else None, is_in & ~has_live
                split = find_split(event, product(event), other, product(other), meter)
                yield Rival(other, reason, split, meter, is_in, is_billed, is_refused)
