"""Measure events shard by shard, and store the parts that have changed."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from features.arrays import Bools
from market.baselines.event import event_baseline
from market.baselines.meters import Meters
from market.baselines.method import BaselineMethod
from market.settlement.changes import NOISE, is_same
from market.settlement.contract import Contract
from market.settlement.delivery import PaymentRules, settle_units, unit_steps
from market.settlement.holds import join_reasons
from market.settlement.revenue import claimed_steps, filed_steps, unknown_steps
from market.settlement.stacking import with_shares
from pipelines.settle.baselines.methods import operator_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.holds import HoldChecks
from pipelines.settle.overlaps import Overlaps
from pipelines.settle.revenue.metering import filed_kwh
from storage.erasures import is_pseudonym
from storage.errors import BadInputError
from storage.fingerprints import fingerprint
from storage.runs import RunFiles
from storage.settlements import TABLES, SettlementStore, SettlementVersion

Tables = dict[str, pd.DataFrame]  # empty if the shard has no unit in the event


@dataclass(frozen=True)
class PendingEvent:
    """An event that is to be measured in the shards whose inputs have changed."""

    contract: Contract
    last: SettlementVersion | None
    stale_shards: set[int]
    is_booked: bool  # it has been paid for
    digests: dict[str, str]  # of its inputs, as `SettlementFingerprints.for_event` gives them

    def last_part(self, shard: int) -> str | None:
        return self.last.parts.get(shard) if self.last else None

    def key(self, shard: int) -> str:
        """Return a fingerprint of all that decides the shard's part."""
        event_id, number = self.contract.event.event_id, self.last and self.last.number
        return fingerprint([event_id, number, self.is_booked, self.digests.get(str(shard))])


@dataclass(frozen=True)
class DeliveryCalculator:
    """Measures delivery by one method, for one series of settlements."""

    portfolio: SettlementPortfolio
    method: BaselineMethod
    store: SettlementStore
    hold_checks: HoldChecks
    overlaps: Overlaps
    rules: PaymentRules
    run: RunFiles | None  # a daily run, whose tasks hand over the parts that they have measured

    def parts(self, pending: list[PendingEvent], shard: int) -> list[str | None]:
        """Return the name of the shard's part of each event, or None if it has no unit in it."""
        stale = {each.key(shard): each for each in pending if shard in each.stale_shards}
        name = f"measured/shard-{shard}"
        parts = (self.run.load_json(name) if self.run and stale else None) or {}
        if lacking := [each for key, each in stale.items() if not self._has(parts, key, each)]:
            measured = self._measure([each.contract for each in lacking], shard)
            for each in lacking:
                parts[each.key(shard)] = self._store(each, next(measured, {}), shard)
            if self.run:
                self.run.save_json(name, parts)
        return [parts.get(each.key(shard), each.last_part(shard)) for each in pending]

    def _has(self, parts: dict[str, str | None], key: str, pending: PendingEvent) -> bool:
        part, event_id = parts.get(key), pending.contract.event.event_id
        return key in parts and (part is None or self.store.has_part(event_id, part))

    def _measure(self, contracts: list[Contract], shard: int) -> Iterator[Tables]:
        """Yield each event's tables. A shard that has no readings yields nothing."""
        portfolio, method, checks = self.portfolio, self.method, self.hold_checks
        if shard not in portfolio.marts.shards:
            return
        first, last = contracts[0].event.first_date, max(c.event.last_date for c in contracts)
        products = filter(None, (portfolio.product(each.event) for each in contracts))
        theirs = {each.name: operator_method(portfolio.workspace, each) for each in set(products)}
        meters, days = portfolio.read_shard(shard, first, last, [method, *theirs.values()])
        positions = portfolio.shards[shard]
        for contract in contracts:
            event = contract.event
            is_in = portfolio.is_settled[event.position, positions]
            is_in = is_billed = is_in & days.has_reported(event.first_date, event.last_date)
            if (product := portfolio.product(event)) and product.counts_every_home:
                is_billed = portfolio.is_billed[event.position, positions]
            if not (is_in | is_billed).any():
                yield {}
                continue
            units = portfolio.units_on(event.first_date, positions)
            holds = checks.check_readings(event, method, days) | checks.check_roster(event, units)
            shares = (
                self.overlaps.shares(contract, positions) if self.overlaps.rivals(event) else None
            )
            holds |= shares.holds if shares else {}
            units = units.assign(reason=join_reasons(holds, units.index))
            baseline = event_baseline(method, meters, contract.window)
            is_paid = shares.is_paid if shares else None
            tables = settle_units(baseline, contract, units, is_in, self.rules, is_paid)
            if product:
                steps, window = unit_steps(units[is_billed], contract), contract.window
                try:
                    if product.counts_every_home:
                        kwh = filed_kwh(theirs[product.name], meters, days, window)
                        claims = filed_steps(kwh[0][is_billed], kwh[1][is_billed], window.sign)
                    else:
                        if product.baseline != method.name:
                            own = _as_only_event(meters, contract, is_in)
                            baseline = event_baseline(theirs[product.name], own, window)
                        claims = claimed_steps(baseline, is_in, product.is_floored(event.enrolment))
                except BadInputError:  # such as a missing profile, which must not stop payments
                    claims = unknown_steps(len(steps))
                tables["steps"] = steps.assign(**claims)
            if shares:
                tables["steps"] = with_shares(tables["steps"], shares, is_billed)
            yield tables

    def _store(self, pending: PendingEvent, tables: Tables, shard: int) -> str | None:
        """Return the part that holds the tables, which is the last one if nothing has changed."""
        event, last_part = pending.contract.event, pending.last_part(shard)
        if last_part and pending.last:
            last = {name: self.store.read(event.event_id, last_part, name) for name in TABLES}
            if tables and pending.last.price_per_kwh == event.price_per_kwh:
                tables["units"] = _keep_payments(tables["units"], last["units"])
            tables = _keep_erased(tables, last) if pending.is_booked else tables
            if tables and all(map(is_same, _comparable(tables), _comparable(last))):
                return last_part
        return self.store.add_part(event.event_id, tables) if tables else None


def _as_only_event(meters: Meters, contract: Contract, is_in: Bools) -> Meters:
    """Leave out other events of the same span, whose homes need no baseline from this operator."""
    span = contract.window.start, contract.window.end
    return replace(meters, events=[*(e for e in meters.events if e[:2] != span), (*span, is_in)])


def _keep_payments(units: pd.DataFrame, last: pd.DataFrame) -> pd.DataFrame:
    """Keep the last payment where delivery moved only by noise, which can tip half a penny."""
    then = last.set_index("unit_id").reindex(units["unit_id"]).set_axis(units.index)
    kwh, terms = ["net_kwh", "floored_kwh"], ["status", "payment_rule", "missing_half_hours"]
    is_unchanged = np.isclose(units[kwh], then[kwh], rtol=0, atol=NOISE).all(axis=1)
    is_unchanged &= (units[terms] == then[terms]).all(axis=1).to_numpy()
    return units.assign(payment=units["payment"].mask(is_unchanged, then["payment"]))


def _keep_erased(tables: Tables, last: Tables) -> Tables:
    """Keep the rows of erased homes, so that invoiced totals do not change."""
    erased = {name: rows[is_pseudonym(rows["unit_id"])] for name, rows in last.items()}
    if erased["units"].empty and erased["steps"].empty:
        return tables
    return {name: pd.concat([tables.get(name), rows]) for name, rows in erased.items()}


def _comparable(tables: Tables) -> list[pd.DataFrame]:
    steps = tables["steps"].drop(columns="unit_id").groupby(["gsp_group", "step"])
    units = tables["units"].drop(columns="basis").sort_values("unit_id")
    return [units, tables["half_hours"], steps.sum(min_count=1).reset_index()]
