"""Settle events shard by shard, and keep a new version of each one that has changed."""

from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial
from typing import Any

import pandas as pd

from features.membership import clashes
from features.threads import in_threads
from market.baselines.event import event_baseline
from market.baselines.meters import PERIOD_MINUTES
from market.baselines.method import Method
from market.settlement.changes import REMOVED, is_same, with_changes
from market.settlement.contract import Contract
from market.settlement.delivery import Rules, deliver
from market.settlement.totals import TOTALS, nothing_delivered, totals
from pipelines.baselines.methods import method_named
from pipelines.baselines.portfolio import Portfolio, blocks
from pipelines.settle.inputs import Inputs
from storage.errors import BadInputError
from storage.settlements import Settlements, Version
from storage.workspace import Workspace


@dataclass
class Outcome:
    versions: list[Version] = field(default_factory=list)  # the latest of each event
    changed: list[Version] = field(default_factory=list)  # those just made
    notes: list[str] = field(default_factory=list)


@dataclass
class Job:
    """An event on its way to a version."""

    event: Any
    contract: Contract
    last: Version | None
    digests: dict[str, str]
    unchanged_shards: set[int]
    parts: dict[int, str] = field(default_factory=dict)


def method_for(workspace: Workspace, event: Any) -> str:
    settings = workspace.settings.settlement
    return settings.scheduled_method if event.service == "scheduled" else settings.method


def settle_events(
    portfolio: Portfolio, events: pd.DataFrame, method: str | None, *, is_afresh: bool
) -> Outcome:
    """`events` are rows of `all_events`. With no method, each takes the one in the settings.

    Unless `is_afresh`, a shard is worked out again only if one of its inputs has changed.
    """
    workspace, outcome = portfolio.workspace, Outcome()
    _refuse_clashes(portfolio, events)
    names = [method or method_for(workspace, event) for event in events.itertuples()]
    with workspace.lock("settle"):
        for name, chosen in events.groupby(pd.Series(names, events.index)):
            settler = Settler(portfolio, method_named(workspace, name), outcome)
            settler.settle(chosen, is_afresh)
    outcome.versions.sort(key=lambda version: (version.start, version.event_id))
    return outcome


class Settler:
    def __init__(self, portfolio: Portfolio, method: Method, outcome: Outcome) -> None:
        portfolio.check_inputs(method)
        self.portfolio, self.method, self.outcome = portfolio, method, outcome
        self.store = Settlements(portfolio.workspace, method.name)
        self.settings = settings = portfolio.workspace.settings.settlement
        self.rules = Rules(settings.payment_rule, settings.revenue_rule, settings.threshold_pct)

    def settle(self, chosen: pd.DataFrame, is_afresh: bool) -> None:
        inputs = Inputs(self.portfolio, self.method, self.store)
        checked, withdrawn = self.store.recall("inputs"), self.store.recall("withdrawn")
        events, last_load = self.portfolio.events, self.portfolio.marts.version.last_load
        # A run on newer data may have seen an event cancelled before it was ever settled.
        wanted = [name for name in chosen["event_id"] if withdrawn.get(name, 0) <= last_load]
        for block in blocks(events[events["event_id"].isin(wanted)]):
            work = []
            for event in block.itertuples():
                last, digests = self.store.latest(event.event_id), inputs.digests(event)
                seen = checked.get(event.event_id, {})
                is_known = last and not is_afresh and seen.get("version") == last.number
                is_stale = not is_known or seen["digests"] != digests
                if last and (not is_stale or self._is_ahead(last)):
                    self.outcome.versions.append(last)
                    continue
                kept = seen["digests"].items() & digests.items() if is_known else set()
                contract = self.portfolio.contract(event)
                work.append(Job(event, contract, last, digests, {int(s) for s, _ in kept}))
            shards = self.portfolio.shards
            settled = in_threads(partial(self._settle_shard, work), shards)
            for job in work:
                name = job.event.event_id
                by_shard = zip(shards, settled, strict=True)
                job.parts = {shard: parts[name] for shard, parts in by_shard if name in parts}
                version = self._commit(job.event, job.last, job.parts, self._totals(job))
                checked[version.event_id] = {"version": version.number, "digests": job.digests}
            if work:
                self.store.remember("inputs", checked)
        for event in chosen[chosen["status"] != "dispatched"].itertuples():
            if last := self.store.latest(event.event_id):
                self._commit(event, last, {}, nothing_delivered("cancelled"))
            elif withdrawn.get(event.event_id, 0) < last_load:
                withdrawn[event.event_id] = last_load
                self.store.remember("withdrawn", withdrawn)

    def _is_ahead(self, last: Version) -> bool:
        """A run that started later has settled it from newer data, which ours must not undo."""
        return last.last_load > self.portfolio.marts.version.last_load

    def _settle_shard(self, work: list[Job], shard: int) -> dict[str, str]:
        """The shard's part of each event that it has a unit in."""
        portfolio, positions = self.portfolio, self.portfolio.shards[shard]
        parts = {
            job.event.event_id: job.last.parts[shard]
            for job in work
            if job.last and shard in job.unchanged_shards
        }
        work = [j for j in work if str(shard) in j.digests and j.event.event_id not in parts]
        if not work:
            return parts
        first, last = work[0].event.first_date, max(job.event.last_date for job in work)
        meters = portfolio.meters(shard, first, last, [self.method])
        units = portfolio.units.iloc[positions]
        for job in work:
            baseline = event_baseline(self.method, meters, job.contract.window)
            is_in = portfolio.is_settled[job.event.Index, positions]
            tables = vars(deliver(baseline, job.contract, units, is_in, self.rules))
            event_id, part = job.event.event_id, job.last and job.last.parts.get(shard)
            if not part or not all(
                is_same(rows, self.store.read(event_id, part, name))
                for name, rows in tables.items()
            ):
                part = self.store.add_part(event_id, tables)
            parts[event_id] = part
        return parts

    def _totals(self, job: Job) -> pd.DataFrame:
        event_id, step = job.event.event_id, job.contract.window.step_minutes
        if step < PERIOD_MINUTES:
            self.outcome.notes.append(
                f"Event {event_id} is settled in {step}-minute steps. A meter that reads less "
                "often is taken to be even within each of its intervals."
            )
        if not job.parts:
            return nothing_delivered("settled")
        units, steps = (
            pd.concat([self.store.read(event_id, part, name) for part in job.parts.values()])
            for name in ("units", "steps")
        )
        return totals(units, steps, job.contract, self.rules)

    def _commit(
        self, event: Any, last: Version | None, parts: dict[int, str], found: pd.DataFrame
    ) -> Version:
        before = None
        if last:
            before = pd.DataFrame(last.totals)
            before = before.loc[before["status"] != REMOVED, TOTALS]
            is_unchanged = parts == last.parts and is_same(found, before)
            if is_unchanged or self._is_ahead(last):
                self.outcome.versions.append(last)
                return last
        rows = with_changes(found, before, ["level", "gsp_group"])
        marts = self.portfolio.marts.version
        version = Version(
            event_id=event.event_id,
            method=self.method.name,
            number=last.number + 1 if last else 1,
            settled_at=datetime.now(UTC),
            data_version=marts.data_version,
            last_load=marts.last_load,
            start=event.start.to_pydatetime(),
            end=event.end.to_pydatetime(),
            direction=event.direction,
            settings=self.settings.model_dump(),
            parts=parts,
            totals=rows.astype(object).where(rows.notna(), None).to_dict("records"),
        )
        self.store.commit(version)
        self.outcome.versions.append(version)
        self.outcome.changed.append(version)
        return version


def _refuse_clashes(portfolio: Portfolio, chosen: pd.DataFrame) -> None:
    events = portfolio.events
    is_near = (events["end"] > chosen["start"].min()) & (events["start"] < chosen["end"].max())
    if found := clashes(portfolio.units, events[is_near], portfolio.is_member[is_near]):
        raise BadInputError(
            f"A unit cannot be in two events at once, but {'; '.join(found[:3])}. "
            "Correct the times, cancel one, or list who took part in `participation`."
        )
