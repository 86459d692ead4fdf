"""Measure events shard by shard, and store the parts that have changed."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from market.baselines.event import event_baseline
from market.baselines.method import BaselineMethod
from market.settlement.changes import NOISE, is_same
from market.settlement.contract import Contract
from market.settlement.delivery import PaymentRules, deliver
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.holds import HoldChecks
from storage.erasures import is_pseudonym
from storage.settlements import TABLES, SettlementStore, SettlementVersion

Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class PendingEvent:
    """An event on its way to a version."""

    event: Any
    contract: Contract
    last: SettlementVersion | None
    stale_shards: set[int]
    is_booked: bool


@dataclass(frozen=True)
class DeliveryCalculator:
    portfolio: SettlementPortfolio
    method: BaselineMethod
    store: SettlementStore
    hold_checks: HoldChecks
    rules: PaymentRules

    def parts(self, work: list[PendingEvent], shard: int) -> list[str | None]:
        """The shard's part of each event, or None where it has no unit in it."""
        portfolio, stale = self.portfolio, [job for job in work if shard in job.stale_shards]
        found = {}
        if stale and shard in portfolio.marts.shards:
            first, last = stale[0].event.first_date, max(job.event.last_date for job in stale)
            meters, days = portfolio.judged_meters(shard, first, last, [self.method])
            positions = portfolio.shards[shard]
            for job in stale:
                event = job.event
                units = portfolio.units_on(event.first_date, positions)
                units = units.assign(
                    reason=self.hold_checks.reasons(event, self.method, units, days)
                )
                is_in = portfolio.is_settled[event.Index, positions]
                is_in = is_in & days.has_reported(event.first_date, event.last_date)
                tables = None
                if is_in.any():
                    baseline = event_baseline(self.method, meters, job.contract.window)
                    tables = vars(deliver(baseline, job.contract, units, is_in, self.rules))
                found[event.event_id] = self._stored(job, shard, tables)
        else:
            found = {job.event.event_id: self._stored(job, shard, None) for job in stale}
        return [found.get(job.event.event_id, _last_part(job, shard)) for job in work]

    def _stored(self, job: PendingEvent, shard: int, tables: Tables | None) -> str | None:
        event_id, part = job.event.event_id, _last_part(job, shard)
        if part and job.last:
            last = {name: self.store.read(event_id, part, name) for name in TABLES}
            if tables and job.last.price_per_kwh == job.contract.price_per_kwh:
                tables["units"] = _steadied(tables["units"], last["units"])
            tables = _with_erased(tables, last) if job.is_booked else tables
            if tables and all(map(is_same, _compared(tables), _compared(last))):
                return part
        return self.store.add_part(event_id, tables) if tables else None


def _last_part(job: PendingEvent, shard: int) -> str | None:
    return job.last.parts.get(shard) if job.last else None


def _steadied(units: pd.DataFrame, last: pd.DataFrame) -> pd.DataFrame:
    """The last digit of the arithmetic must not tip a payment that lies on half a penny."""
    then = last.set_index("unit_id").reindex(units["unit_id"]).set_axis(units.index)
    kwh, terms = ["net_kwh", "floored_kwh"], ["status", "payment_rule", "missing_half_hours"]
    is_steady = np.isclose(units[kwh], then[kwh], rtol=0, atol=NOISE).all(axis=1)
    is_steady &= (units[terms] == then[terms]).all(axis=1).to_numpy()
    return units.assign(payment=units["payment"].mask(is_steady, then["payment"]))


def _with_erased(tables: Tables | None, last: Tables) -> Tables | None:
    """What has been invoiced stays in the totals when its home is erased."""
    erased = {name: rows[is_pseudonym(rows["unit_id"])] for name, rows in last.items()}
    if erased["units"].empty:
        return tables
    return {name: pd.concat([(tables or {}).get(name), rows]) for name, rows in erased.items()}


def _compared(tables: Tables) -> list[pd.DataFrame]:
    steps = tables["steps"].groupby(["gsp_group", "step"])[["net_kwh", "revenue"]]
    units = tables["units"].drop(columns="basis").sort_values("unit_id")
    return [units, tables["half_hours"], steps.sum(min_count=1).reset_index()]
