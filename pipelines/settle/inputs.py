"""Digests of what each event's settlement rests on, so that unchanged work is not done again."""

import hashlib
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from features.arrays import Ints
from market.baselines.method import Method, Need
from pipelines.baselines.portfolio import Portfolio
from storage.settlements import Settlements

UNIT_TERMS = ["unit_id", "gsp_group", "gsp", "zone", "payment_rule", "enrolled_from"]


@dataclass(frozen=True)
class Inputs:
    portfolio: Portfolio
    method: Method
    store: Settlements

    def digests(self, event: Any) -> dict[str, str]:
        """By shard, for the shards that have a unit in the event."""
        portfolio, events = self.portfolio, self.portfolio.events
        since, last = portfolio.since(self.method, event.first_date), event.last_date
        read_days = slice(since, last)
        is_read = ((events["last_date"] >= since) & (events["first_date"] <= last)).to_numpy()
        shared = [
            self._settings,
            event[1:],
            _total(self._requirement_hashes.loc[event.event_id : event.event_id]),
            [_total(hashes.loc[read_days]) for hashes in self._dated_hashes],
        ]
        if Need.CONTROLS in self.method.needs:
            shared.append(self._unit_hashes[portfolio.units["is_control"].to_numpy(bool)].sum())
            shared.extend(_total(days.loc[read_days]) for days in self._reading_hashes.values())
        found = {}
        for shard, positions in portfolio.shards.items():
            settled = positions[portfolio.is_settled[event.Index, positions]]
            if len(settled):
                readings = self._reading_hashes.get(shard)
                own = [
                    self._unit_hashes[settled].sum(),
                    self._event_hashes[shard][is_read].sum(),
                    readings is not None and _total(readings.loc[read_days]),
                ]
                found[str(shard)] = hashlib.sha256(repr([shared, own]).encode()).hexdigest()[:16]
        return found

    @cached_property
    def _settings(self) -> str:
        settings = self.portfolio.workspace.settings
        bearing = {"timezone", "country", "origin_hour", "reading_lag_days", "settlement"}
        return settings.model_dump_json(include=bearing)

    @cached_property
    def _unit_hashes(self) -> Ints:
        units = self.portfolio.units[UNIT_TERMS]
        if Need.ENROLMENT in self.method.needs:
            units = units.assign(enrolled_from=self.portfolio.enrolled_on)
        return np.asarray(_hashes(units))

    @cached_property
    def _event_hashes(self) -> dict[int, Ints]:
        """By shard and event: when it ran, and which of the shard's units it touched."""
        portfolio = self.portfolio
        spans = _hashes(portfolio.events[["start", "end"]]).to_numpy() | np.uint64(1)
        return {
            shard: spans * (portfolio.is_touched[:, positions] @ self._unit_hashes[positions])
            for shard, positions in portfolio.shards.items()
        }

    @cached_property
    def _requirement_hashes(self) -> pd.Series:
        return _hashes(self.portfolio.requirements)

    @cached_property
    def _dated_hashes(self) -> list[pd.Series]:
        """By local day, for each other table that the method reads."""
        tables = {Need.WEATHER: "temperatures", Need.NOMINATIONS: "nominations"}
        found = []
        for name in (tables[need] for need in self.method.needs if need in tables):
            rows = self.portfolio.marts.table(name)
            local = rows["ts"].dt.tz_convert(self.portfolio.calendar.timezone)
            by_day = _hashes(rows).groupby(local.dt.tz_localize(None).dt.normalize()).sum()
            found.append(by_day.set_axis(by_day.index.date))
        return found

    @cached_property
    def _reading_hashes(self) -> dict[int, pd.Series]:
        """By shard and day: which loads its readings came from. A mart's file is read only once."""
        marts, remembered = self.portfolio.marts, self.store.recall("readings")
        by_file, by_shard = {}, {shard: dict[date, int]() for shard in marts.shards}
        for part in marts.version.partitions["unit_days"]:
            for name in part.files:
                if name not in remembered:
                    columns = ["unit_id", "local_date", "known_periods", "load_id"]
                    rows = pq.ParquetFile(marts.root / name).read(columns).to_pandas()
                    sums = _hashes(rows).groupby(rows["local_date"]).sum()
                    remembered[name] = {str(day): int(value) for day, value in sums.items()}
                by_file[name], days = remembered[name], by_shard[part.shard]
                for text, value in by_file[name].items():
                    day = date.fromisoformat(text)
                    days[day] = (days.get(day, 0) + value) % 2**64
        self.store.remember("readings", by_file)
        return {s: pd.Series(days, dtype=np.uint64).sort_index() for s, days in by_shard.items()}


def _hashes(rows: pd.DataFrame) -> pd.Series:
    return pd.util.hash_pandas_object(rows, index=False)


def _total(hashes: pd.Series) -> int:
    """A sum that wraps around, and so does not depend on the rows' order."""
    return int(hashes.to_numpy().sum())
