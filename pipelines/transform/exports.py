"""Which meters record each home's export, and which homes a change to them has made stale."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import cast

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from features.calendar import Calendar
from storage.marts import Marts
from storage.raw import Load, LoadPart, Parts, RawLake, parts_of

# Minutes count from 1970. A meter is linked to a home from `from_minute` until `to_minute`. Its
# readings are expected from `due_minute`: the later of the link's start and its first reading.
EXPORT_METERS = pa.schema(
    dict.fromkeys(["unit_id", "home_id"], pa.string())
    | dict.fromkeys(["from_minute", "to_minute", "first_minute", "due_minute"], pa.float64())
)
NO_END = 1e12


@dataclass(frozen=True)
class ExportMeters:
    """The export meters now, compared with those that the last build knew."""

    raw: RawLake
    built: Marts | None
    calendar: Calendar
    units: pa.Table  # the units' history
    changed: list[Load]  # the readings that were loaded or unloaded since the last build

    @cached_property
    def meters(self) -> pd.DataFrame:
        """The rows of EXPORT_METERS. A unit with an export channel is its own `home_id`."""
        every, new, known = (
            parts_of(self.raw.loads_of("readings")),
            parts_of(self.changed),
            self._last_built,
        )
        if {load.id for load in self.changed} & self.raw.unloaded.keys():
            new, known = every, known[:0]  # a first reading may have gone
        is_channel = known["unit_id"] == known["home_id"]

        exporting = [(load, part) for load, part in new if part.has_export]
        found = self._spans(exporting, pc.field("channel") == "export")
        channels = _earliest(known[is_channel], found).reset_index()
        channels = channels.assign(home_id=channels["unit_id"], from_minute=0, to_minute=NO_END)

        spans = self.units.filter(pc.field("asset_class") == "export").to_pandas()
        ids, parents = spans["unit_id"], spans["parent_unit_id"]
        is_known = ids.isin(known["unit_id"][~is_channel])
        first = _earliest(
            known[~is_channel],
            self._spans_of(ids[is_known], new),
            self._spans_of(ids[~is_known], every),
        )
        linked = pd.DataFrame({"unit_id": ids, "home_id": parents.where(parents != ids)}).assign(
            from_minute=self._minutes(spans["valid_from"]),
            to_minute=self._minutes(spans["valid_to"]),
            first_minute=first.reindex(ids).to_numpy(),
        )
        rows = pd.concat([channels, linked], ignore_index=True)
        due = rows[["from_minute", "first_minute"]].astype(float).max(axis=1, skipna=False)
        rows = rows.assign(due_minute=due.where(due < rows["to_minute"]))
        return _frame(pa.Table.from_pandas(rows, EXPORT_METERS, False))

    @cached_property
    def stale(self) -> pd.DataFrame:
        """Each home's `unit_id` and `shard`, and the `first` and `last` day of changed export."""
        links, parts = self._links, parts_of(self.changed if self.built else [])
        sent = links[["unit_id", "home_id"]].merge(self._spans_of(links["unit_id"], parts))
        both = pd.concat([self._last_built, self.meters] if self.built else [self._last_built])
        moved = both.drop_duplicates(keep=False).dropna(subset="due_minute")
        ends = [part.last for _, part in parts_of(self.raw.loads_of("readings")) if part.last]
        end = max(ends).timestamp() // 60 if ends else 0
        moved = moved.assign(
            first_minute=moved["due_minute"], last_minute=(moved["to_minute"] - 1).clip(upper=end)
        )
        spans = pd.concat([moved, *(r.assign(unit_id=r["home_id"]) for r in (moved, sent))])
        spans = spans[spans["first_minute"] <= spans["last_minute"]]
        spans = spans.merge(self._shards(spans["unit_id"]))
        return spans[["unit_id", "shard"]].assign(
            first=self._days(spans["first_minute"]), last=self._days(spans["last_minute"])
        )

    def register(self) -> pa.Table:
        """Return the meter register with `export_from`, the first day of separate export."""
        due = self.meters.groupby("home_id")["due_minute"].min().dropna()
        places = pc.index_in(self._register["unit_id"], _id_array(due.index))
        days = pa.array(self._days(due)).cast(pa.date32())
        return self._register.append_column("export_from", days.take(places))

    def write_as_homes(
        self, out: Path, shards: set[int], is_near: Callable[[LoadPart], bool]
    ) -> None:
        """Write export meters' readings under their homes' ids, for the homes in `shards`.

        Only the raw files for which `is_near` is true are read.
        """
        homes = self._shards(self._links["home_id"])
        is_here = self._links["home_id"].isin(homes["unit_id"][homes["shard"].isin(shards)])
        if (links := self._links[is_here]).empty:
            return
        parts = self._holding(links["unit_id"], parts_of(self.raw.loads_of("readings")))
        with duckdb.connect() as engine:
            engine.register("links", pa.Table.from_pandas(links, EXPORT_METERS, False))
            engine.register("sent", self.raw.readings(p for p in parts if is_near(p[1])))
            rows = engine.execute("set TimeZone = 'UTC'").sql(
                """select home_id as unit_id, unit_id as export_unit_id, ts, step_minutes,
                    abs(kwh) as kwh, is_estimated, channel, load_id, source_row
                from sent join links using (unit_id)
                where epoch(ts) / 60 >= from_minute and epoch(ts) / 60 < to_minute"""
            )
            rows.to_parquet(str(out))

    @cached_property
    def _last_built(self) -> pd.DataFrame:
        paths = self.built.paths("export_meters") if self.built else []
        return _frame(pa.concat_tables([EXPORT_METERS.empty_table(), *map(pq.read_table, paths)]))

    @cached_property
    def _links(self) -> pd.DataFrame:
        rows = self.meters.dropna(subset="home_id")
        return rows[rows["unit_id"] != rows["home_id"]]

    @cached_property
    def _register(self) -> pa.Table:
        return self.raw.meters()

    def _shards(self, ids: pd.Series) -> pd.DataFrame:
        rows = self._register.select(["unit_id", "shard"])
        return _frame(rows.filter(pc.is_in(rows["unit_id"], _id_array(ids))))

    def _holding(self, ids: pd.Series, parts: Parts) -> Parts:
        """Return the parts that may hold these units. An unload may have unregistered one."""
        shards, unloaded = set(self._shards(ids)["shard"]), self.raw.unloaded
        return [(load, part) for load, part in parts if part.shard in shards or load.id in unloaded]

    def _spans_of(self, ids: pd.Series, parts: Parts) -> pd.DataFrame:
        is_wanted = pc.field("unit_id").isin(_id_array(ids))
        return self._spans(self._holding(ids, parts) if len(ids) else [], is_wanted)

    def _spans(self, parts: Parts, where: pc.Expression) -> pd.DataFrame:
        """Return each unit's `first_minute` and `last_minute` among the matching readings."""
        with duckdb.connect() as engine:
            rows = self.raw.readings(parts).scanner(["unit_id", "ts", "step_minutes"], where)
            engine.register("sent", rows)
            spans = engine.sql(
                """select unit_id, min(epoch(ts)) / 60 as first_minute,
                    max(epoch(ts) / 60 + step_minutes - 1) as last_minute
                from sent group by unit_id"""
            )
            return _frame(spans.to_arrow_table())

    def _minutes(self, days: pd.Series) -> pd.Series:
        return days.map({day: self.calendar.at(day).timestamp() // 60 for day in days.unique()})

    def _days(self, minutes: pd.Series) -> pd.Series:
        instants = pd.to_datetime(minutes.astype("int64") * 60, unit="s", utc=True)
        return instants.dt.tz_convert(self.calendar.timezone).dt.tz_localize(None).dt.normalize()


def _frame(rows: pa.Table) -> pd.DataFrame:
    return cast(pd.DataFrame, rows.to_pandas())


def _id_array(ids: pd.Series | pd.Index) -> pa.Array:
    return pa.array(ids.to_numpy(object), pa.string())


def _earliest(*found: pd.DataFrame) -> pd.Series:
    return pd.concat(found).groupby("unit_id")["first_minute"].min()
