"""Bring events' settlements up to date, with a new version of each one that has changed."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import partial
from typing import Any, cast

import pandas as pd

from features.calendar import PERIOD_MINUTES
from features.threads import thread_map
from market.settlement.changes import REMOVED, is_same, with_changes
from market.settlement.contract import Contract, SettlementEvent, each_event
from market.settlement.revenue import Acceptance, bill, with_revenue
from market.settlement.totals import TOTALS, event_totals, zero_totals
from pipelines.settle.backlog import Backlog, EventBlock
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.delivery import PendingEvent
from pipelines.settle.results import SettlementReader
from pipelines.settle.sums import add_up
from storage.runs import RunFiles
from storage.settlements import SettlementStore, SettlementVersion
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
    run: RunFiles | None = None,
) -> SettlementResult:
    """Settle the events that ended from `first` to `last`, and revise those settled before.

    A `method` other than the settings' is kept apart, and nobody is paid on it. Without
    `recompute`, a shard is measured again only if one of its inputs has changed, and
    no task of `run` has measured it on the same inputs.
    """
    with workspace.lock("settle"):
        # Opened under the lock, so that a slow run never settles on older data than the last.
        portfolio, reader = SettlementPortfolio.open(workspace), SettlementReader(workspace)
        backlog = Backlog(portfolio, reader.books, first, last, event_id, method, recompute, run)
        settler = Settler(backlog, reader)
        for version in backlog.gone():
            settler.reverse(version)
        result = settler.result
        result.notes += backlog.notes() + backlog.hold_checks.notes()
        for block in backlog.blocks():
            settler.settle(block)
        result.notes += backlog.overlaps.notes(result.versions)
    latest = {
        version.event_id: version
        for version in result.versions
        if event_id in (None, version.event_id)
    }
    result.versions = sorted(latest.values(), key=lambda v: (v.start, v.event_id))
    return result


class Settler:
    """Makes new versions from one build of the marts, and gathers them in `result`."""

    def __init__(self, backlog: Backlog, reader: SettlementReader) -> None:
        self.backlog, self.reader, self.result = backlog, reader, SettlementResult()
        self.portfolio, self.overlaps = backlog.portfolio, backlog.overlaps
        self.settings = self.portfolio.workspace.settings.settlement
        self._decided = reader.books.decisions.groupby("event_id")["number"].max()

    def reverse(self, last: SettlementVersion) -> None:
        """Reverse an event that was cancelled, unloaded, or moved to a time still to come."""
        events = self.portfolio.all_events.set_index("event_id")
        status = events["status"].get(last.event_id, "dispatched")
        totals = zero_totals("reversed" if status == "dispatched" else "cancelled")
        self._commit(last, self._next(last, parts={}, bill=[]), totals)

    def settle(self, block: EventBlock) -> None:
        """Bring a block's events up to date."""
        calculator, store = block.calculator, block.calculator.store
        stored, pending, current = store.read_fingerprints(), [], {}
        for event in each_event(block.events):
            if (each := self.backlog.pending(block, event, stored)) is None:
                closed = store.version(event.event_id, store.count(event.event_id))
                self._review(event, closed, is_closed=True)
                continue
            current[event.event_id] = digests = dict(each.digests)
            if self.overlaps.rivals(event):
                digests["event"] += str(self._follows(store.series, event))
            if each.last and not each.stale_shards and stored[event.event_id]["digests"] == digests:
                self._review(event, each.last, is_closed=False)
            else:
                pending.append(each)
        last_shards = (shard for each in pending if each.last for shard in each.last.parts)
        shards = sorted({*self.portfolio.shards, *last_shards})
        by_shard = thread_map(partial(calculator.parts, pending), shards)
        for each, names in zip(pending, zip(*by_shard, strict=True), strict=True):
            parts = {shard: part for shard, part in zip(shards, names, strict=True) if part}
            self._add_version(store.series, calculator.method.name, each, parts)
        latest = {version.event_id: version.number for version in self.result.versions}
        new = {key: {"version": latest[key], "digests": each} for key, each in current.items()}
        if stored | new != stored:
            store.write_fingerprints(stored | new)

    def _progress(self, event: SettlementEvent) -> dict[str, Any]:
        """Return the fields of a version that time and decisions change."""
        days = min(self.settings.final_after_days, self.settings.open_days)
        decided = int(self._decided.get(event.event_id, 0))
        return {"is_final": self.backlog.age_days(event) >= days, "decided": decided}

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
        doubts = self.backlog.hold_checks.doubts.of_event(event)
        return Acceptance.of(contract, product, members, doubts)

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
        regions, steps, billed = add_up(self.reader, version, self.portfolio.units)
        totals = event_totals(regions, steps, contract, self.backlog.rules)
        if (terms := version.acceptance) is None:
            return totals
        is_out = billed["is_out"].to_numpy(bool)
        # No hold bears on an operator's files, so a closed event keeps the bill that they gave.
        if contract or not terms.counts_every_home:
            version.bill = _records(bill(terms, billed, is_out))
        return with_revenue(totals, terms, _bill_of(version), billed[~is_out])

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
