"""Digests of what each event's settlement rests on, so that unchanged work is not done again."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from features.arrays import Ints
from features.calendar import DAY
from features.membership import is_valid
from market.baselines.method import BaselineMethod, MethodInput
from pipelines.settle.baselines.forecast import FORECAST, PublishedBaselines
from pipelines.settle.baselines.portfolio import SettlementPortfolio
from pipelines.settle.holds import HoldChecks
from storage.fingerprints import combined, fingerprint, reading_days, row_hashes
from storage.raw import RawLake

UNIT_TERMS = [
    *("unit_id", "asset_class", "gsp_group", "gsp", "zone", "payment_rule", "is_control", "homes"),
    *("enrolled_from", "enrolled_to", "customer_id", "tenant_from", "export_from"),
]


@dataclass(frozen=True)
class SettlementFingerprints:
    portfolio: SettlementPortfolio
    method: BaselineMethod
    hold_checks: HoldChecks

    def digests(self, event: Any) -> dict[str, str]:
        """One for the `event`, and one for each shard that has a unit in it."""
        portfolio, events = self.portfolio, self.portfolio.events
        since, last = portfolio.since(self.method, event.first_date), event.last_date + DAY
        read_days, unit_hashes = slice(since, last), self._unit_hashes(event)
        is_read = ((events["last_date"] >= since) & (events["first_date"] <= last)).to_numpy()
        shared = [
            self._settings,
            event[1:],
            min(self.hold_checks.data_day, event.first_date),
            combined(self._requirement_hashes.loc[event.event_id : event.event_id]),
            [combined(hashes.loc[read_days]) for hashes in self._dated_hashes],
        ]
        if self.method.name.startswith(FORECAST):
            days = event.first_date, event.last_date
            shared.append([self._published.run_before(day, event.start) for day in days])
        if MethodInput.CONTROLS in self.method.needs:
            is_control = portfolio.units_on(event.first_date)["is_control"].to_numpy(bool)
            shared.append(unit_hashes[is_control].sum())
            shared.extend(combined(days.loc[read_days]) for days in self._reading_hashes.values())
        found = {"event": fingerprint(shared)}
        for shard, positions in portfolio.shards.items():
            settled = positions[portfolio.is_settled[event.Index, positions]]
            if len(settled):
                readings = self._reading_hashes.get(shard)
                own = [
                    unit_hashes[settled].sum(),
                    self._event_hashes[shard][is_read].sum(),
                    readings is not None and combined(readings.loc[read_days]),
                ]
                found[str(shard)] = fingerprint([shared, own])
        return found

    @cached_property
    def _settings(self) -> list[Any]:
        workspace = self.portfolio.workspace
        bearing = {"timezone", "country", "origin_hour", "reading_lag_days"}
        # A day shows only its latest load, so taking back an earlier one might go unseen.
        built = self.portfolio.marts.version.last_load
        unloaded = [each.id for each in RawLake(workspace).unloaded.values() if each.id <= built]
        recipe = self.portfolio.marts.version.recipe
        settings = workspace.settings.model_dump_json(include=bearing | {"settlement", "quality"})
        return [settings, recipe, unloaded]

    @cached_property
    def _published(self) -> PublishedBaselines:
        return PublishedBaselines(self.portfolio.workspace)

    def _unit_hashes(self, event: Any) -> Ints:
        """Of each unit's terms on the event's day, and of the doubts about them."""
        portfolio, (latest, earlier) = self.portfolio, self._row_hashes
        hashes, is_then = latest.copy(), is_valid(portfolio.earlier, [event.first_date])[:, 0]
        hashes[portfolio.earlier.index[is_then]] = earlier[is_then]
        doubts = self.hold_checks.of_roster(event, portfolio.units).values()
        codes = sum(is_so.astype(np.uint64) << np.uint64(bit) for bit, is_so in enumerate(doubts))
        return np.asarray(pd.util.hash_array(hashes + codes))

    @cached_property
    def _row_hashes(self) -> list[Ints]:
        found = []
        for rows in (self.portfolio.units, self.portfolio.earlier):
            if MethodInput.ENROLMENT in self.method.needs:
                rows = rows.assign(enrolled_from=self.portfolio.enrolled_on(rows))
            found.append(np.asarray(row_hashes(rows[UNIT_TERMS])))
        return found

    @cached_property
    def _event_hashes(self) -> dict[int, Ints]:
        """By shard and event: when it ran, and which of the shard's units it touched."""
        portfolio = self.portfolio
        spans = row_hashes(portfolio.events[["start", "end"]]).to_numpy() | np.uint64(1)
        ids = row_hashes(portfolio.units[["unit_id"]]).to_numpy()
        return {
            shard: spans * (portfolio.is_touched[:, positions] @ ids[positions])
            for shard, positions in portfolio.shards.items()
        }

    @cached_property
    def _requirement_hashes(self) -> pd.Series:
        return row_hashes(self.portfolio.requirements)

    @cached_property
    def _dated_hashes(self) -> list[pd.Series]:
        """By local day, for each other table that the method reads."""
        tables = {MethodInput.WEATHER: "weather", MethodInput.NOMINATIONS: "nominations"}
        found = []
        for name in (tables[need] for need in self.method.needs if need in tables):
            rows = self.portfolio.marts.table(name)
            local = rows["ts"].dt.tz_convert(self.portfolio.calendar.timezone)
            by_day = row_hashes(rows).groupby(local.dt.tz_localize(None).dt.normalize()).sum()
            found.append(by_day.set_axis(by_day.index.date))
        return found

    @cached_property
    def _reading_hashes(self) -> dict[int, pd.Series]:
        """By shard and day."""
        marts = self.portfolio.marts
        return {shard: reading_days(marts, shard)["hash"] for shard in marts.shards}
