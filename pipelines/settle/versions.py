"""Bring events' settlements up to date, with a new version of each one that has changed."""

from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cached_property, partial
from typing import Any

import pandas as pd

from features.calendar import DAY
from features.membership import clashes, count_homes
from features.threads import thread_map
from market.baselines.meters import PERIOD_MINUTES
from market.settlement.changes import REMOVED, is_same, with_changes
from market.settlement.contract import Contract, problem
from market.settlement.delivery import PaymentRules
from market.settlement.totals import TOTALS, nothing_delivered, totals
from pipelines.settle.baselines.methods import method_named
from pipelines.settle.baselines.portfolio import SettlementPortfolio, blocks
from pipelines.settle.clock import data_day
from pipelines.settle.delivery import DeliveryCalculator, PendingEvent
from pipelines.settle.holds import HoldChecks
from pipelines.settle.inputs import SettlementFingerprints
from pipelines.settle.results import SettlementReader, method_for
from storage.errors import BadInputError
from storage.raw import RawLake
from storage.settlements import RECORD, SettlementStore, SettlementVersion
from storage.workspace import Workspace


@dataclass
class SettlementResult:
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
    is_afresh: bool = False,
) -> SettlementResult:
    """Settle the events that ended from `first` to `last`, and revise those settled before.

    A `method` other than the settings' is kept apart, and nobody is paid on it. Unless
    `is_afresh`, a shard is worked out again only if one of its inputs has changed.
    """
    with workspace.lock("settle"):
        # Opened under the lock, so that a slow run never settles on older data than the last.
        settler = Settler(SettlementPortfolio.open(workspace), is_afresh)
        portfolio, outcome, record = settler.portfolio, settler.outcome, SettlementStore(workspace)
        events = portfolio.events[portfolio.events["end"] <= datetime.now(UTC)]
        stores = [record, *([SettlementStore(workspace, method)] if method else [])]
        known = [(store, version) for store in stores for version in store.all_latest()]
        if event_id is not None:
            events = events[events["event_id"] == event_id]
            known = [(store, version) for store, version in known if version.event_id == event_id]
        for store, version in known:
            if version.event_id not in events["event_id"].array:
                settler.reverse(store, version)

        is_known = events["event_id"].isin([version.event_id for _, version in known])
        events = events[events["last_date"].between(first, last) | is_known]
        problems = pd.Series(map(problem, events.itertuples()), events.index, object)
        outcome.notes += [*problems.dropna(), *settler.hold_checks.notes()]
        events = events[problems.isna()]
        _refuse_clashes(portfolio, events)
        own = pd.Series([method_for(workspace, e) for e in events.itertuples()], events.index)
        for name, chosen in events.groupby(own):
            series = method if method and method != name else RECORD
            settler.settle(SettlementStore(workspace, series), method or name, chosen)
    latest = {version.event_id: version for version in outcome.versions}
    outcome.versions = sorted(latest.values(), key=lambda v: (v.start, v.event_id))
    return outcome


class Settler:
    def __init__(self, portfolio: SettlementPortfolio, is_afresh: bool) -> None:
        self.portfolio, self.is_afresh = portfolio, is_afresh
        self.outcome, self.reader = SettlementResult(), SettlementReader(portfolio.workspace)
        self.settings = settings = portfolio.workspace.settings.settlement
        self.rules = PaymentRules(
            settings.payment_rule, settings.revenue_rule, settings.threshold_pct
        )
        self.hold_checks = HoldChecks(portfolio, data_day(portfolio.workspace, portfolio.marts))
        self._decided = self.reader.books.decisions.groupby("event_id")["number"].max()

    @cached_property
    def _booked(self) -> set[str]:
        """The events that have been paid for, in the books or before them."""
        marked = RawLake(self.portfolio.workspace).latest("paid")["event_id"].unique()
        return {*self.reader.books.versions, *marked}

    def reverse(self, store: SettlementStore, last: SettlementVersion) -> None:
        """For an event that was cancelled, unloaded, or moved to a time still to come."""
        events = self.portfolio.all_events.set_index("event_id")
        status = events["status"].get(last.event_id, "dispatched")
        found = nothing_delivered("reversed" if status == "dispatched" else "cancelled")
        self._commit(store, last, self._next(last, parts={}), found)

    def settle(self, store: SettlementStore, name: str, chosen: pd.DataFrame) -> None:
        portfolio, method = self.portfolio, method_named(self.portfolio.workspace, name)
        portfolio.check_inputs(method)
        inputs = SettlementFingerprints(portfolio, method, self.hold_checks)
        measurer = DeliveryCalculator(portfolio, method, store, self.hold_checks, self.rules)
        checked = store.recall("inputs")
        for block in blocks(chosen):
            work, digests = [], {}
            for event in block.itertuples():
                last, stale = store.latest(event.event_id), None
                if not (last and self._is_closed(event, last)):
                    digests[event.event_id] = inputs.digests(event)
                    stale = self._stale(last, checked.get(event.event_id), digests[event.event_id])
                if last and stale is None:
                    self._review(store, event, last, is_closed=event.event_id not in digests)
                    continue
                is_booked = store.series == RECORD and event.event_id in self._booked
                work.append(
                    PendingEvent(event, portfolio.contract(event), last, stale or set(), is_booked)
                )
            shards = sorted({*portfolio.shards, *(s for j in work if j.last for s in j.last.parts)})
            by_shard = thread_map(partial(measurer.parts, work), shards)
            for job, parts in zip(work, zip(*by_shard, strict=True), strict=True):
                named = {shard: part for shard, part in zip(shards, parts, strict=True) if part}
                self._conclude(store, name, job, named)
            latest = {version.event_id: version.number for version in self.outcome.versions}
            seen = {key: {"version": latest[key], "digests": each} for key, each in digests.items()}
            if any(checked.get(key) != each for key, each in seen.items()):
                store.remember("inputs", checked := checked | seen)

    def _stale(
        self, last: SettlementVersion | None, seen: Any, digests: dict[str, str]
    ) -> set[int] | None:
        """The shards to measure again, or None if nothing that the event rests on has changed."""
        if last is None or self.is_afresh or not seen or seen["version"] != last.number:
            return {*self.portfolio.shards, *(last.parts if last else [])}
        changed = {shard for shard, _ in seen["digests"].items() ^ digests.items()}
        return {int(shard) for shard in changed - {"event"}} if changed else None

    def _is_closed(self, event: Any, last: SettlementVersion) -> bool:
        """After `open_days` no data changes an event, unless it says that the event moved."""
        is_as_settled = last.stands and (last.start, last.end) == (event.start, event.end)
        return is_as_settled and self._age_days(event) > self.settings.open_days

    def _age_days(self, event: Any) -> int:
        return int((self.hold_checks.data_day - event.last_date) / DAY)

    def _standing(self, event: Any) -> dict[str, Any]:
        days = min(self.settings.final_after_days, self.settings.open_days)
        decided = int(self._decided.get(event.event_id, 0))
        return {"is_final": self._age_days(event) >= days, "decided": decided}

    def _review(
        self, store: SettlementStore, event: Any, last: SettlementVersion, *, is_closed: bool
    ) -> None:
        """Decisions and the passing of time change a settlement whose measurements stand."""
        version = self._next(last, **self._standing(event))
        waits = last.total["provisional_units"] or last.total["units_missing_data"]
        if version.decided == last.decided and (version.is_final == last.is_final or not waits):
            self.outcome.versions.append(last)
            return
        found = self._totals(store, version, None if is_closed else self.portfolio.contract(event))
        if is_closed:
            found.loc[found["level"] == "portfolio", "delivery"] = last.total["delivery"]
        self._commit(store, last, version, found)

    def _conclude(
        self, store: SettlementStore, method: str, job: PendingEvent, parts: dict[int, str]
    ) -> None:
        event, step = job.event, job.contract.window.step_minutes
        if step < PERIOD_MINUTES:
            self.outcome.notes.append(
                f"Some events are settled in {step}-minute steps. A meter that reads less often "
                "is taken to be even within each of its intervals."
            )
        version = SettlementVersion(
            event_id=event.event_id,
            series=store.series,
            method=method,
            start=event.start.to_pydatetime(),
            end=event.end.to_pydatetime(),
            direction=event.direction,
            price_per_kwh=None if pd.isna(event.price_per_kwh) else event.price_per_kwh,
            settings=self.settings.model_dump(),
            parts=parts,
            **self._standing(event),
            **self._stamp(job.last),
        )
        self._commit(store, job.last, version, self._totals(store, version, job.contract))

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

    def _totals(
        self, store: SettlementStore, version: SettlementVersion, contract: Contract | None
    ) -> pd.DataFrame:
        if not version.parts:
            return nothing_delivered("settled")
        units, steps = self.reader.units(store, version), store.read_all(version, "steps")
        units["homes"] = count_homes(units["unit_id"], self.portfolio.units)
        return totals(units, steps, contract, self.rules)

    def _commit(
        self,
        store: SettlementStore,
        last: SettlementVersion | None,
        version: SettlementVersion,
        found: pd.DataFrame,
    ) -> None:
        before = None
        if last:
            before = pd.DataFrame(last.totals)
            before = before.loc[before["status"] != REMOVED, TOTALS]
            terms = {"method", "start", "end", "direction", "parts", "decided"}
            is_unchanged = version.model_dump(include=terms) == last.model_dump(include=terms)
            # Homes are counted as they are today, and that alone is no reason for a version.
            if is_unchanged and is_same(found.drop(columns="homes"), before.drop(columns="homes")):
                self.outcome.versions.append(last)
                return
        rows = with_changes(found, before, ["level", "gsp_group"])
        version.totals = rows.astype(object).where(rows.notna(), None).to_dict("records")
        store.commit(version)
        self.outcome.versions.append(version)
        self.outcome.changed.append(version)


def _refuse_clashes(portfolio: SettlementPortfolio, chosen: pd.DataFrame) -> None:
    events = portfolio.events
    is_near = (events["end"] > chosen["start"].min()) & (events["start"] < chosen["end"].max())
    if len(chosen) and (
        found := clashes(portfolio.units, events[is_near], portfolio.is_member[is_near])
    ):
        raise BadInputError(
            f"A unit cannot be in two events at once, but {'; '.join(found[:3])}. "
            "Correct the times, cancel one, or list who took part in `participation`."
        )
