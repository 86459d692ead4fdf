"""What there is to settle: which events, in what order, and which of their shards have changed."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property
from typing import Any

import pandas as pd

from features.calendar import DAY
from market.settlement.contract import SettlementEvent, each_event
from market.settlement.delivery import PaymentRules
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio, date_blocks
from pipelines.settle.clock import data_day
from pipelines.settle.delivery import DeliveryCalculator, PendingEvent
from pipelines.settle.fingerprints import SettlementFingerprints
from pipelines.settle.holds import HoldChecks
from pipelines.settle.overlaps import Overlaps
from pipelines.settle.results import method_for
from storage.books import Books
from storage.raw import RawLake
from storage.runs import RunFiles
from storage.settlements import RECORD, SettlementStore, SettlementVersion


@dataclass(frozen=True)
class EventBlock:
    """Events that can be measured together: by one method, in one series, and close in time."""

    calculator: DeliveryCalculator
    fingerprints: SettlementFingerprints
    events: pd.DataFrame


@dataclass(frozen=True)
class Backlog:
    """The events that ended from `first` to `last`, and those settled before. It writes nothing."""

    portfolio: SettlementPortfolio
    books: Books
    first: date = date.min
    last: date = date.max
    event_id: str | None = None
    method: str | None = None
    recompute: bool = False
    run: RunFiles | None = None
    now: datetime = field(default_factory=lambda: datetime.now(UTC))

    @cached_property
    def hold_checks(self) -> HoldChecks:
        # Finding the day reads every shard, so the first of a run's tasks tells the others.
        marts = self.portfolio.marts
        name = f"measured/data-day-{marts.version.number}"
        if self.run and (saved := self.run.load_json(name)):
            return HoldChecks(self.portfolio, date.fromisoformat(saved))
        day = data_day(self.portfolio.workspace, marts)
        if self.run:
            self.run.save_json(name, day)
        return HoldChecks(self.portfolio, day)

    @cached_property
    def overlaps(self) -> Overlaps:
        return Overlaps(self.portfolio, self.books.decisions)

    @cached_property
    def rules(self) -> PaymentRules:
        terms = self.portfolio.workspace.settings.settlement
        return PaymentRules(terms.payment_rule, terms.revenue_rule, terms.threshold_pct)

    def gone(self) -> list[SettlementVersion]:
        """Return the last versions of events that are cancelled, unloaded or now still to come."""
        return [each for each in self._known if each.event_id not in self._ended["event_id"].array]

    def notes(self) -> list[str]:
        """Return a sentence for each event that has ended and cannot be settled yet."""
        return [note for event in each_event(self._wanted) if (note := self._obstacle(event))]

    def blocks(self) -> Iterator[EventBlock]:
        """Yield the events in the order in which they must be settled."""
        portfolio, workspace = self.portfolio, self.portfolio.workspace
        turns: dict[tuple[int, str], list[int]] = defaultdict(list)
        for event in each_event(self._wanted):
            if not self._obstacle(event):
                turn = self.overlaps.turn(event), method_for(workspace, event)
                turns[turn].append(event.position)
        for (_, name), positions in sorted(turns.items()):
            method = find_method(workspace, self.method or name)
            portfolio.check_inputs(method)
            store = SettlementStore(workspace, RECORD if method.name == name else method.name)
            calculator = DeliveryCalculator(
                portfolio, method, store, self.hold_checks, self.overlaps, self.rules, self.run
            )
            fingerprints = SettlementFingerprints(portfolio, method, self.hold_checks)
            for events in date_blocks(self._wanted.loc[positions]):
                yield EventBlock(calculator, fingerprints, events)

    def pending(
        self, block: EventBlock, event: SettlementEvent, stored: dict[str, Any]
    ) -> PendingEvent | None:
        """Return the event with its stale shards, or None if it is closed.

        `stored` has the fingerprints of what each event's last version was made from.
        """
        store, overlaps = block.calculator.store, self.overlaps
        if (last := store.latest(event.event_id)) and self._is_closed(event, last):
            return None
        digests, then = block.fingerprints.for_event(event), stored.get(event.event_id)
        if rivals := overlaps.splits(event, with_units=True):
            rivals += overlaps.fingerprint(event)
            digests = {key: each + rivals for key, each in digests.items()}
        if last is None or self.recompute or not then or then["version"] != last.number:
            stale = {*self.portfolio.shards, *(last.parts if last else [])}
        else:
            changed = {key for key, _ in then["digests"].items() ^ digests.items()}
            stale = {int(key) for key in changed - {"event"}}
        is_booked = store.series == RECORD and bool(stale) and event.event_id in self._booked
        return PendingEvent(overlaps.contract(event), last, stale, is_booked, digests)

    def age_days(self, event: SettlementEvent) -> int:
        """Return the days of readings that there have been since the event."""
        return (self.hold_checks.data_day - event.last_date) // DAY

    def _is_closed(self, event: SettlementEvent, last: SettlementVersion) -> bool:
        """After `open_days` no data changes an event, unless it or one that overlaps it moves."""
        is_as_settled = not last.reversal and (last.start, last.end) == (event.start, event.end)
        is_as_settled &= last.rivals == self.overlaps.fingerprint(event)
        is_as_settled &= last.splits in (None, self.overlaps.splits(event))
        open_days = self.portfolio.workspace.settings.settlement.open_days
        return is_as_settled and self.age_days(event) > open_days

    def _obstacle(self, event: SettlementEvent) -> str | None:
        if not event.timing_error and self.overlaps.ready_at(event) > self.now:
            return f"Event {event.event_id} waits for a stacked event to end."
        return event.timing_error

    @cached_property
    def _ended(self) -> pd.DataFrame:
        return self.portfolio.events[self.portfolio.events["end"] <= self.now]

    @cached_property
    def _known(self) -> list[SettlementVersion]:
        series = [RECORD, *([self.method] if self.method else [])]
        stores = (SettlementStore(self.portfolio.workspace, name) for name in series)
        latest = (version for store in stores for version in store.all_latest())
        return [version for version in latest if self.event_id in (None, version.event_id)]

    @cached_property
    def _wanted(self) -> pd.DataFrame:
        events = self._ended
        is_known = events["event_id"].isin([version.event_id for version in self._known])
        ids = events["event_id"][events["last_date"].between(self.first, self.last) | is_known]
        ids = ids if self.event_id is None else ids[ids == self.event_id]
        # Events that overlap are settled together, so that they agree on who has each kWh.
        return events[events["event_id"].isin(self.overlaps.linked(ids))]

    @cached_property
    def _booked(self) -> set[str]:
        """Return the events that have been paid for, in the books or before them."""
        marked = RawLake(self.portfolio.workspace).latest("paid")["event_id"].unique()
        return {*self.books.versions, *marked}
