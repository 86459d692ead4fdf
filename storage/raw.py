"""The append-only raw lake: a folder for each load, which counts once it has its manifest."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path
from typing import cast

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from pydantic import BaseModel

from storage.files import atomic_write, read_matching, remove, write_text
from storage.tables import CODE_AS_FLOAT, CODES, TABLES
from storage.workspace import Workspace

MANIFEST = "load.json"
QUARANTINE = "quarantine.parquet"
METERS = "meters.parquet"

METERS_SCHEMA = pa.schema(
    {"unit_id": pa.string()}
    | dict.fromkeys(["shard", "step_minutes", "phase_minutes"], pa.int32())
    | {"usual_kw": pa.float64()}
    | dict.fromkeys(["export_step_minutes", "export_phase_minutes"], pa.int32())
)


class LoadPart(BaseModel):
    """One Parquet file of a load, and the span of time that its rows cover."""

    name: str
    rows: int = 0
    shard: int = 0
    first: datetime | None = None
    last: datetime | None = None
    has_export: bool = False


class Load(BaseModel):
    """The manifest of one loaded file, or else the record that an earlier load was taken back."""

    id: int
    table: str
    source: str
    digest: str
    loaded_at: datetime
    rows_kept: int
    rows_quarantined: int
    assumptions: dict[str, str]
    is_simulated: bool
    parts: list[LoadPart]
    columns: list[str] | None = None  # those of the table that the file had; None for all
    settled_through: date | None = None  # the day of the latest event that was settled by then
    takes_back: int | None = None  # then `assumptions` records who did so, and why

    @property
    def assumed(self) -> str:
        """Return what was assumed in reading the file, and what was done to its rows."""
        return "; ".join(f"{topic}: {text}" for topic, text in self.assumptions.items())

    def summary(self) -> str:
        """Return a line with the file's name, its row counts and what was assumed about it."""
        counts = f"{self.rows_kept:,} rows kept, {self.rows_quarantined:,} quarantined"
        assumed = self.assumed and f"; {self.assumed}"
        return f"{Path(self.source).name} as {self.table}: {counts}{assumed}"

    def save(self, folder: Path) -> None:
        """Write this manifest in the load's folder."""
        write_text(folder / MANIFEST, self.model_dump_json(indent=1))


Parts = list[tuple[Load, LoadPart]]


def range_days(shards: int) -> int:
    """Return the days to a partition: few files for a small portfolio, small rewrites otherwise."""
    return 7 if shards > 1 else 112


def raw_schema(table: str) -> pa.Schema:
    """Return an input table's columns, and those that trace each row to its load and file."""
    traced = [pa.field("load_id", pa.int32()), pa.field("source_row", pa.int64())]
    sharded = [pa.field("shard", pa.int32())] if table == "readings" else []
    return pa.schema([*TABLES[table].schema, *traced, *sharded])


def row_writer(path: Path, schema: pa.Schema, compression: str = "zstd") -> pq.ParquetWriter:
    """Return a writer of raw rows, with delta encoding for the columns that count upwards."""
    counters = {"ts", "source_row"} & set(schema.names)
    return pq.ParquetWriter(
        path,
        schema,
        compression=compression,
        use_dictionary=sorted(set(schema.names) - counters),
        column_encoding=dict.fromkeys(counters, "DELTA_BINARY_PACKED"),
    )


def write_part(rows: pa.Table, path: Path) -> None:
    """Write raw rows as Parquet."""
    with row_writer(path, rows.schema) as writer:
        writer.write_table(rows)


def parts_of(loads: Iterable[Load]) -> Parts:
    """Return every part of these loads, each with its load."""
    return [(load, part) for load in loads for part in load.parts]


def read_part(path: Path) -> pa.Table:
    """Return a part's rows. A code that an earlier release kept as 4.0 is 4, as in a new load."""
    rows = pq.read_table(path)
    for index, name in enumerate(rows.column_names):
        if name in CODES:
            codes = pc.replace_substring_regex(rows[name], CODE_AS_FLOAT, r"\1")
            rows = rows.set_column(index, name, codes)
    return rows


class RawLake:
    """The loads as they stood when this was opened. Hold the `ingest` lock to add one."""

    def __init__(self, workspace: Workspace) -> None:
        self.root = workspace.lake / "raw"
        manifests = read_matching(self.root, f"*/[0-9]*/{MANIFEST}")
        self.loads = sorted(map(Load.model_validate_json, manifests), key=lambda load: load.id)

    @property
    def next_id(self) -> int:
        return self.loads[-1].id + 1 if self.loads else 1

    @property
    def unloaded(self) -> dict[int, Load]:
        """The id of each load that was taken back, with the record of that."""
        return {load.takes_back: load for load in self.loads if load.takes_back}

    @property
    def active(self) -> list[Load]:
        """The loads that have not been taken back. Their parts hold their rows and no others."""
        unloaded = self.unloaded
        return [load for load in self.loads if not load.takes_back and load.id not in unloaded]

    def loads_of(self, table: str) -> list[Load]:
        """Return a table's active loads, oldest first."""
        return [load for load in self.active if load.table == table]

    def folder(self, load: Load) -> Path:
        return self.root / load.table / f"{load.id:06d}"

    def paths(self, parts: Iterable[tuple[Load, LoadPart]]) -> list[Path]:
        """Return the file of each part."""
        return [self.folder(load) / part.name for load, part in parts]

    @contextmanager
    def appending(self, table: str) -> Iterator[Path]:
        """Yield a folder to fill with the next load's files, its manifest among them."""
        for abandoned in self.root.glob("*/.draft-*"):
            remove(abandoned)
        with atomic_write(self.root / table / f"{self.next_id:06d}", MANIFEST) as draft:
            draft.mkdir()
            yield draft
            load = Load.model_validate_json((draft / MANIFEST).read_bytes())
        self.loads.append(load)

    def rewrite(self, load: Load) -> None:
        """Save a change to where a load's rows are kept."""
        load.save(self.folder(load))

    def rows(self, table: str) -> pd.DataFrame:
        """Return every row of a small table's active loads, replaced ones included."""
        paths = self.paths(parts_of(self.loads_of(table)))
        parts = [raw_schema(table).empty_table(), *map(read_part, paths)]
        # An earlier load may lack an optional column that was added since.
        return cast(pd.DataFrame, pa.concat_tables(parts, promote_options="default").to_pandas())

    def latest(self, table: str) -> pd.DataFrame:
        """Return the current row for each key of a small table."""
        return self.current_rows(table, self.rows(table))

    def current_rows(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        """Return the current row for each key among some raw rows.

        The last row loaded wins, but an estimate never replaces an actual reading, and a column
        that a file lacked keeps its earlier value.
        """
        key = list(TABLES[table].key)
        rows = rows.sort_values(["load_id", "source_row"], kind="stable", ignore_index=True)
        if table == "readings":
            is_actual = ~rows["is_estimated"].eq(True)
            ranked = rows.loc[is_actual.sort_values(kind="stable").index]
            return ranked.drop_duplicates(key, keep="last").sort_index()
        group = rows.groupby(key, dropna=False, sort=False).ngroup()
        last = rows[~group.duplicated(keep="last")].copy()
        loads = [load for load in self.loads_of(table) if load.columns is not None]
        for name in set(TABLES[table].schema.names) - set(key):
            lacking = [load.id for load in loads if name not in (load.columns or ())]
            is_stated = ~rows["load_id"].isin(lacking)
            if is_stated.any() and not is_stated.all():
                stated = rows[name][is_stated].set_axis(group[is_stated])
                stated = stated[~stated.index.duplicated(keep="last")]
                last[name] = stated.reindex(group[last.index]).set_axis(last.index)
        return last

    def readings(self, parts: Iterable[tuple[Load, LoadPart]]) -> ds.Dataset:
        """Return some parts of readings as one dataset, with nulls for a column that one lacks."""
        return ds.dataset(self.paths(parts), raw_schema("readings"), "parquet")

    def catalogue_paths(self) -> list[Path]:
        """Return the meter catalogue's file after each load or unload of readings, oldest first."""
        return [self.folder(load) / METERS for load in self.loads if load.table == "readings"]

    def meters(self) -> pa.Table:
        """Return the meter catalogue: each unit's shard, reading interval and usual power."""
        if paths := self.catalogue_paths():
            return pq.read_table(paths[-1], schema=METERS_SCHEMA)
        return METERS_SCHEMA.empty_table()

    def quarantine(self, load_id: int | None = None) -> pd.DataFrame:
        """Return the rows that the active loads set aside, or one of them, each with its reason."""
        own = ["source_row", "unit_id", "ts", "reason", "raw"]
        loads = [x for x in self.active if x.rows_quarantined and load_id in (None, x.id)]
        if not loads:
            return pd.DataFrame(columns=["load_id", "table", "source", *own])
        tables = []
        for load in loads:
            with pq.ParquetFile(self.folder(load) / QUARANTINE) as file:
                tables.append(file.read(own, use_threads=False))
        rows = pa.concat_tables(tables, promote_options="permissive").to_pandas()
        origins = pd.DataFrame(
            {"load_id": x.id, "table": x.table, "source": x.source} for x in loads
        )
        origins = origins.loc[origins.index.repeat([len(table) for table in tables])]
        return origins.reset_index(drop=True).join(rows)
