"""Fingerprints of each event's inputs, so that a shard is measured again only if they change."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from features.arrays import Ints
from features.calendar import DAY
from features.membership import is_valid
from market.baselines.method import BaselineMethod, MethodInput
from market.products.product import Product
from market.settlement.contract import SettlementEvent
from market.settlement.holds import reason_codes
from pipelines.settle.baselines.forecast import PublishedBaselines
from pipelines.settle.baselines.methods import operator_method
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.holds import HoldChecks
from storage.fingerprints import combined_hash, daily_fingerprints, fingerprint, row_hashes
from storage.raw import RawLake

UNIT_TERMS = [
    *("unit_id", "asset_class", "gsp_group", "gsp", "zone", "payment_rule", "is_control", "homes"),
    *("enrolled_from", "enrolled_to", "customer_id", "tenant_from", "export_from"),
]


@dataclass(frozen=True)
class SettlementFingerprints:
    """Hashes of everything that one method's settlements depend on."""

    portfolio: SettlementPortfolio
    method: BaselineMethod
    hold_checks: HoldChecks

    def for_event(self, event: SettlementEvent) -> dict[str, str]:
        """Return a fingerprint under `event`, and one under each shard that has a unit in it."""
        ours = self._by_method(event)
        if (product := self.portfolio.product(event)) is None:
            return ours
        operators = self._operators(product)
        theirs, rules = operators._by_method(event), product.model_dump_json()
        rules += "".join(self.hold_checks.doubts.of_event(event))
        return {key: fingerprint([each, theirs[key], rules]) for key, each in ours.items()}

    @cached_property
    def _operators(self) -> Callable[[Product], Self]:
        """Return a function that gives the fingerprints by a product's own baseline method."""
        workspace = self.portfolio.workspace
        return cache(lambda product: replace(self, method=operator_method(workspace, product)))

    def _by_method(self, event: SettlementEvent) -> dict[str, str]:
        portfolio, events = self.portfolio, self.portfolio.events
        since, last = portfolio.first_day_read(self.method, event.first_date), event.last_date + DAY
        read_days, unit_hashes = slice(since, last), self._unit_hashes(event)
        is_read = ((events["last_date"] >= since) & (events["first_date"] <= last)).to_numpy()
        shared = [
            self._settings,
            event[1:],
            min(self.hold_checks.data_day, event.first_date),
            combined_hash(self._requirement_hashes.loc[slice(event.event_id, event.event_id)]),
            [combined_hash(hashes.loc[read_days]) for hashes in self._dated_hashes],
        ]
        if self.method.source_hash:
            shared.append(self.method.source_hash)
        if MethodInput.PUBLISHED_FORECAST in self.method.needs:
            days = event.first_date, event.last_date
            shared.append([self._published.run_before(day, event.start) for day in days])
        if {MethodInput.ASSETS, MethodInput.SUN} & set(self.method.needs):
            shared.append(self._asset_hash)
        if MethodInput.CONTROLS in self.method.needs:
            is_control = portfolio.units_on(event.first_date)["is_control"].to_numpy(bool)
            shared.append(unit_hashes[is_control].sum())
            shared.extend(
                combined_hash(days.loc[read_days]) for days in self._reading_hashes.values()
            )
        fingerprints = {"event": fingerprint(shared)}
        is_measured = portfolio.is_settled[event.position] | portfolio.is_billed[event.position]
        for shard, positions in portfolio.shards.items():
            if len(measured := positions[is_measured[positions]]):
                readings = self._reading_hashes.get(shard)
                own = [
                    unit_hashes[measured].sum(),
                    self._event_hashes[shard][is_read].sum(),
                    readings is not None and combined_hash(readings.loc[read_days]),
                ]
                fingerprints[str(shard)] = fingerprint([shared, own])
        return fingerprints

    @cached_property
    def _settings(self) -> list[Any]:
        workspace = self.portfolio.workspace
        names = {"timezone", "country", "origin_hour", "reading_lag_days"}
        # A day shows only its latest load, so taking back an earlier one might go unseen.
        built = self.portfolio.marts.version.last_load
        unloaded = [each.id for each in RawLake(workspace).unloaded.values() if each.id <= built]
        recipe = self.portfolio.marts.version.recipe
        settings = workspace.settings.model_dump_json(include=names | {"settlement", "quality"})
        return [settings, recipe, unloaded]

    @cached_property
    def _asset_hash(self) -> int:
        terms = [*UNIT_TERMS, "valid_from", "parent_unit_id", "power_kw"]
        return combined_hash(row_hashes(self.portfolio.history[terms]))

    @cached_property
    def _published(self) -> PublishedBaselines:
        return PublishedBaselines(self.portfolio.workspace)

    def _unit_hashes(self, event: SettlementEvent) -> Ints:
        """Return a hash of each unit's terms on the event's day, and of the holds on them."""
        portfolio, (latest, earlier) = self.portfolio, self._row_hashes
        hashes, is_then = latest.copy(), is_valid(portfolio.earlier, [event.first_date])[:, 0]
        hashes[portfolio.earlier.index[is_then]] = earlier[is_then]
        codes = reason_codes(self.hold_checks.check_roster(event, portfolio.units))
        return np.asarray(pd.util.hash_array(hashes + codes.astype(np.uint64)))

    @cached_property
    def _row_hashes(self) -> list[Ints]:
        hashes = []
        for rows in (self.portfolio.units, self.portfolio.earlier):
            if MethodInput.ENROLMENT in self.method.needs:
                rows = rows.assign(enrolled_from=self.portfolio.enrolled_on(rows))
            hashes.append(np.asarray(row_hashes(rows[UNIT_TERMS])))
        return hashes

    @cached_property
    def _event_hashes(self) -> dict[int, Ints]:
        """Return, by shard, a hash of each event's times and of the units that it affected."""
        portfolio = self.portfolio
        spans = row_hashes(portfolio.events[["start", "end"]]).to_numpy() | np.uint64(1)
        ids = row_hashes(portfolio.units[["unit_id"]]).to_numpy()
        return {
            shard: spans * (portfolio.is_affected[:, positions] @ ids[positions])
            for shard, positions in portfolio.shards.items()
        }

    @cached_property
    def _requirement_hashes(self) -> pd.Series:
        return row_hashes(self.portfolio.requirements)

    @cached_property
    def _dated_hashes(self) -> list[pd.Series]:
        """Return hashes by local day, for each other table that the method reads."""
        tables = {MethodInput.WEATHER: "weather", MethodInput.NOMINATIONS: "nominations"}
        hashes = []
        for name in (tables[need] for need in self.method.needs if need in tables):
            rows = self.portfolio.marts.table(name)
            local = rows["ts"].dt.tz_convert(self.portfolio.calendar.timezone)
            by_day = row_hashes(rows).groupby(local.dt.tz_localize(None).dt.normalize()).sum()
            hashes.append(by_day.set_axis(pd.DatetimeIndex(by_day.index).date))
        return hashes

    @cached_property
    def _reading_hashes(self) -> dict[int, pd.Series]:
        marts = self.portfolio.marts
        return {shard: daily_fingerprints(marts, shard)["hash"] for shard in marts.shards}
