"""Bring events' settlements up to date, with a new version of each one that has changed."""

from collections import defaultdict
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property, partial
from typing import Any, cast

import pandas as pd

from features.calendar import DAY, PERIOD_MINUTES
from features.membership import count_homes
from features.threads import thread_map
from market.settlement.changes import REMOVED, is_same, with_changes
from market.settlement.contract import Contract, SettlementEvent, each_event
from market.settlement.delivery import PaymentRules
from market.settlement.revenue import Acceptance, bill, with_revenue
from market.settlement.totals import TOTALS, event_totals, zero_totals
from pipelines.settle.baselines.methods import find_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio, date_blocks
from pipelines.settle.clock import data_day
from pipelines.settle.delivery import DeliveryCalculator, PendingEvent
from pipelines.settle.fingerprints import SettlementFingerprints
from pipelines.settle.holds import HoldChecks
from pipelines.settle.overlaps import Overlaps
from pipelines.settle.results import SettlementReader, method_for
from storage.raw import RawLake
from storage.settlements import RECORD, SettlementStore, SettlementVersion
from storage.workspace import Workspace


@dataclass
class SettlementResult:
    """What one call of `settle_events` did."""

    versions: list[SettlementVersion] = field(default_factory=list)  # the latest of each event
    changed: list[SettlementVersion] = field(default_factory=list)  # those just made
    notes: list[str] = field(default_factory=list)


def settle_events(
    workspace: Workspace,
    first: date = date.min,
    last: date = date.max,
    *,
    event_id: str | None = None,
    method: str | None = None,
    recompute: bool = False,
) -> SettlementResult:
    """Settle the events that ended from `first` to `last`, and revise those settled before.

    A `method` other than the settings' is kept apart, and nobody is paid on it. Without
    `recompute`, a shard is measured again only if one of its inputs has changed.
    """
    with workspace.lock("settle"):
        # Opened under the lock, so that a slow run never settles on older data than the last.
        settler = Settler(SettlementPortfolio.open(workspace), recompute)
        portfolio, result, record = settler.portfolio, settler.result, SettlementStore(workspace)
        now, overlaps = datetime.now(UTC), settler.overlaps
        events = portfolio.events[portfolio.events["end"] <= now]
        stores = [record, *([SettlementStore(workspace, method)] if method else [])]
        known = [version for store in stores for version in store.all_latest()]
        known = [version for version in known if event_id in (None, version.event_id)]
        for version in known:
            if version.event_id not in events["event_id"].array:
                settler.reverse(version)

        is_known = events["event_id"].isin([version.event_id for version in known])
        ids = events["event_id"][events["last_date"].between(first, last) | is_known]
        # Events that overlap are settled together, so that they agree on who has each kWh.
        ids = ids if event_id is None else ids[ids == event_id]
        events = events[events["event_id"].isin(overlaps.linked(ids))]
        turns: dict[tuple[int, str], list[int]] = defaultdict(list)
        for event in each_event(events):
            if event.timing_error:
                result.notes.append(event.timing_error)
            elif overlaps.ready_at(event) > now:
                result.notes.append(f"Event {event.event_id} waits for a stacked event to end.")
            else:
                turns[overlaps.turn(event), method_for(workspace, event)].append(event.position)
        result.notes += settler.hold_checks.notes()
        for (_, name), positions in sorted(turns.items()):
            series = method if method and method != name else RECORD
            settler.settle(
                SettlementStore(workspace, series), method or name, events.loc[positions]
            )
        result.notes += overlaps.notes(result.versions)
    latest = {
        version.event_id: version
        for version in result.versions
        if event_id in (None, version.event_id)
    }
    result.versions = sorted(latest.values(), key=lambda v: (v.start, v.event_id))
    return result


class Settler:
    """Makes new versions from one build of the marts, and gathers them in `result`."""

    def __init__(self, portfolio: SettlementPortfolio, recompute: bool) -> None:
        self.portfolio, self.recompute = portfolio, recompute
        self.result, self.reader = SettlementResult(), SettlementReader(portfolio.workspace)
        self.settings = terms = portfolio.workspace.settings.settlement
        self.rules = PaymentRules(terms.payment_rule, terms.revenue_rule, terms.threshold_pct)
        self.hold_checks = HoldChecks(portfolio, data_day(portfolio.workspace, portfolio.marts))
        self.overlaps = Overlaps(portfolio, self.reader.books.decisions)
        self._decided = self.reader.books.decisions.groupby("event_id")["number"].max()

    @cached_property
    def _booked(self) -> set[str]:
        """Return the events that have been paid for, in the books or before them."""
        marked = RawLake(self.portfolio.workspace).latest("paid")["event_id"].unique()
        return {*self.reader.books.versions, *marked}

    def reverse(self, last: SettlementVersion) -> None:
        """Reverse an event that was cancelled, unloaded, or moved to a time still to come."""
        events = self.portfolio.all_events.set_index("event_id")
        status = events["status"].get(last.event_id, "dispatched")
        totals = zero_totals("reversed" if status == "dispatched" else "cancelled")
        self._commit(last, self._next(last, parts={}, bill=[]), totals)

    def settle(self, store: SettlementStore, name: str, events: pd.DataFrame) -> None:
        """Bring the events up to date in one series, by the method of this name."""
        portfolio, method = self.portfolio, find_method(self.portfolio.workspace, name)
        portfolio.check_inputs(method)
        fingerprints = SettlementFingerprints(portfolio, method, self.hold_checks)
        calculator = DeliveryCalculator(
            portfolio, method, store, self.hold_checks, self.overlaps, self.rules
        )
        stored = store.read_fingerprints()
        for block in date_blocks(events):
            pending, current = [], {}
            for event in each_event(block):
                last = store.latest(event_id := event.event_id)
                if last and self._is_closed(event, last):
                    self._review(event, last, is_closed=True)
                    continue
                current[event_id] = fingerprints.for_event(event)
                if rivals := self.overlaps.splits(event, with_units=True):
                    rivals += self.overlaps.fingerprint(event)
                    current[event_id] = {
                        key: each + rivals for key, each in current[event_id].items()
                    }
                    current[event_id]["event"] += str(self._follows(store.series, event))
                stale = self._stale_shards(last, stored.get(event_id), current[event_id])
                if last and stale is None:
                    self._review(event, last, is_closed=False)
                    continue
                contract = self.overlaps.contract(event)
                is_booked = store.series == RECORD and event_id in self._booked
                pending.append(PendingEvent(contract, last, stale or set(), is_booked))
            last_shards = (shard for each in pending if each.last for shard in each.last.parts)
            shards = sorted({*portfolio.shards, *last_shards})
            by_shard = thread_map(partial(calculator.parts, pending), shards)
            for each, names in zip(pending, zip(*by_shard, strict=True), strict=True):
                parts = {shard: part for shard, part in zip(shards, names, strict=True) if part}
                self._add_version(store.series, name, each, parts)
            latest = {version.event_id: version.number for version in self.result.versions}
            new = {key: {"version": latest[key], "digests": each} for key, each in current.items()}
            if stored | new != stored:
                store.write_fingerprints(stored := stored | new)

    def _stale_shards(
        self, last: SettlementVersion | None, stored: dict[str, Any] | None, current: dict[str, str]
    ) -> set[int] | None:
        """Return the shards to measure again, or None if no input of the event has changed."""
        if last is None or self.recompute or not stored or stored["version"] != last.number:
            return {*self.portfolio.shards, *(last.parts if last else [])}
        changed = {shard for shard, _ in stored["digests"].items() ^ current.items()}
        return {int(shard) for shard in changed - {"event"}} if changed else None

    def _is_closed(self, event: SettlementEvent, last: SettlementVersion) -> bool:
        """After `open_days` no data changes an event, unless it or one that overlaps it moves."""
        is_as_settled = not last.reversal and (last.start, last.end) == (event.start, event.end)
        is_as_settled &= last.rivals == self.overlaps.fingerprint(event)
        is_as_settled &= last.splits in (None, self.overlaps.splits(event))
        return is_as_settled and self._age_days(event) > self.settings.open_days

    def _age_days(self, event: SettlementEvent) -> int:
        return (self.hold_checks.data_day - event.last_date) // DAY

    def _progress(self, event: SettlementEvent) -> dict[str, Any]:
        """Return the fields of a version that time and decisions change."""
        days = min(self.settings.final_after_days, self.settings.open_days)
        decided = int(self._decided.get(event.event_id, 0))
        return {"is_final": self._age_days(event) >= days, "decided": decided}

    def _review(self, event: SettlementEvent, last: SettlementVersion, *, is_closed: bool) -> None:
        """Make a version on the same measurements, if it became final or holds were decided.

        Decisions in an event that is served first count too, since they change what it leaves.
        """
        followed = {event_id for _, event_id, _ in last.follows}
        follows = [each for each in self._follows(last.series, event) if each[1] in followed]
        version = self._next(last, follows=follows, **self._progress(event))
        waits = last.total["provisional_units"] or last.total["units_missing_data"]
        is_as_decided = (version.decided, version.follows) == (last.decided, last.follows)
        if is_as_decided and (version.is_final == last.is_final or not waits):
            self.result.versions.append(last)
            return
        totals = self._totals(version, None if is_closed else self.overlaps.contract(event))
        if is_closed:
            totals.loc[totals["level"] == "portfolio", "delivery"] = last.total["delivery"]
        self._commit(last, version, totals)

    def _add_version(
        self, series: str, method: str, pending: PendingEvent, parts: dict[int, str]
    ) -> None:
        event, step = pending.contract.event, pending.contract.window.step_minutes
        if step < PERIOD_MINUTES:
            self.result.notes.append(
                f"Some events are settled in {step}-minute steps. A meter that reads less often "
                "is taken to be even within each of its intervals."
            )
        version = SettlementVersion(
            event_id=event.event_id,
            series=series,
            method=method,
            start=event.start.to_pydatetime(),
            end=event.end.to_pydatetime(),
            direction=event.direction,
            price_per_kwh=None if pd.isna(event.price_per_kwh) else event.price_per_kwh,
            settings=self.settings.model_dump(),
            parts=parts,
            acceptance=self._acceptance(pending.contract),
            rivals=self.overlaps.fingerprint(event),
            splits=self.overlaps.splits(event),
            follows=self._follows(series, event),
            **self._progress(event),
            **self._stamp(pending.last),
        )
        self._commit(pending.last, version, self._totals(version, pending.contract))

    def _acceptance(self, contract: Contract) -> Acceptance | None:
        portfolio, event = self.portfolio, contract.event
        if (product := portfolio.product(event)) is None:
            return None
        members = portfolio.units_on(event.first_date)[portfolio.is_member[event.position]]
        return Acceptance.of(contract, product, members, self.hold_checks.doubts.of_event(event))

    def _follows(self, series: str, event: SettlementEvent) -> list[tuple[str, str, int]]:
        """Return the latest version of each event whose operator is served before this one's."""
        store, made = SettlementStore(self.portfolio.workspace, series), self.result.versions
        ids = [each.event_id for each in self.overlaps.served_before(event)]
        found = [store.latest(i) or next(v for v in made if v.event_id == i) for i in ids]
        return [(version.series, version.event_id, version.number) for version in found]

    def _stamp(self, last: SettlementVersion | None) -> dict[str, Any]:
        marts = self.portfolio.marts.version
        return {
            "number": last.number + 1 if last else 1,
            "settled_at": datetime.now(UTC),
            "data_version": marts.data_version,
            "last_load": marts.last_load,
            "upgraded": last.upgraded if last else 0,
        }

    def _next(self, last: SettlementVersion, **changes: Any) -> SettlementVersion:
        return last.model_copy(update=self._stamp(last) | changes)

    def _totals(self, version: SettlementVersion, contract: Contract | None) -> pd.DataFrame:
        """Return the version's totals, and fill in its `bill` if it has a product."""
        units, steps = self.reader.units(version), self.reader.steps(version)
        units["homes"] = count_homes(units["unit_id"], self.portfolio.units)
        is_stacked = bool(version.rivals or version.splits)
        totals = event_totals(units, steps, contract, self.rules, is_stacked=is_stacked)
        if (terms := version.acceptance) is None:
            return totals
        if terms.counts_every_home:  # its files also have what it leaves to other operators
            steps = self.reader.measured_steps(version)
        is_out = self.reader.is_unbilled(version, steps)
        # No hold bears on an operator's files, so a closed event keeps the bill that they gave.
        if contract or not terms.counts_every_home:
            version.bill = _records(bill(terms, steps, is_out))
        return with_revenue(totals, terms, _bill_of(version), steps[~is_out])

    def _commit(
        self, last: SettlementVersion | None, version: SettlementVersion, totals: pd.DataFrame
    ) -> None:
        """Store the version with its totals, unless it is the same as the last."""
        before = None
        if last:
            before = pd.DataFrame(last.totals)
            before = before.loc[before["status"] != REMOVED, TOTALS]
            terms = {"method", "start", "end", "direction", "parts", "decided", "acceptance"}
            terms |= {"rivals", "follows"}
            is_unchanged = version.model_dump(include=terms) == last.model_dump(include=terms)
            is_unchanged &= (version.splits or "") == (last.splits or "")
            is_unchanged &= is_same(_bill_of(version), _bill_of(last))
            # Homes are counted as they are today, and that alone is no reason for a version.
            if is_unchanged and is_same(totals.drop(columns="homes"), before.drop(columns="homes")):
                self.result.versions.append(last)
                return
        version.totals = _records(with_changes(totals, before, ["level", "gsp_group"]))
        SettlementStore(self.portfolio.workspace, version.series).commit(version)
        self.result.versions.append(version)
        self.result.changed.append(version)


def _bill_of(version: SettlementVersion) -> pd.DataFrame:
    return pd.DataFrame(version.bill, dtype=float)


def _records(rows: pd.DataFrame) -> list[dict[str, Any]]:
    records = rows.astype(object).where(rows.notna(), None).to_dict("records")
    return cast(list[dict[str, Any]], records)
