"""The append-only raw lake: a folder for each load, which appears whole or not at all."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.dataset as ds
import pyarrow.parquet as pq
from pydantic import BaseModel

from storage.files import atomic_write, remove, write_text
from storage.tables import TABLES
from storage.workspace import Workspace

MANIFEST = "load.json"
QUARANTINE = "quarantine.parquet"
METERS = "meters.parquet"

METERS_SCHEMA = pa.schema(
    [
        ("unit_id", pa.string()),
        ("shard", pa.int32()),
        ("step_minutes", pa.int32()),
        ("phase_minutes", pa.int32()),
        ("usual_kw", pa.float64()),
        ("export_step_minutes", pa.int32()),
        ("export_phase_minutes", pa.int32()),
    ]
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
    """A file that came in, or else the record that an earlier load was taken back."""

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
    takes_back: int | None = None  # then `assumptions` says who did so, and why

    def summary(self) -> str:
        counts = f"{self.rows_kept:,} rows kept, {self.rows_quarantined:,} quarantined"
        assumed = "".join(f"; {topic}: {text}" for topic, text in self.assumptions.items())
        return f"{Path(self.source).name} as {self.table}: {counts}{assumed}"


def raw_schema(table: str) -> pa.Schema:
    traced = [pa.field("load_id", pa.int32()), pa.field("source_row", pa.int64())]
    sharded = [pa.field("shard", pa.int32())] if table == "readings" else []
    return pa.schema([*TABLES[table].schema, *traced, *sharded])


def write_part(rows: pa.Table, path: Path) -> None:
    counters = {"ts", "source_row"} & set(rows.column_names)
    pq.write_table(
        rows,
        path,
        compression="zstd",
        use_dictionary=sorted(set(rows.column_names) - counters),
        column_encoding=dict.fromkeys(counters, "DELTA_BINARY_PACKED"),
    )


def parts_of(loads: Iterable[Load]) -> list[tuple[Load, LoadPart]]:
    return [(load, part) for load in loads for part in load.parts]


class RawLake:
    """The loads as they stood when this was opened. Hold the `ingest` lock to add one."""

    def __init__(self, workspace: Workspace) -> None:
        self.root = workspace.lake / "raw"
        self.loads = sorted(
            (
                Load.model_validate_json(path.read_bytes())
                for path in self.root.glob(f"*/[0-9]*/{MANIFEST}")
            ),
            key=lambda load: load.id,
        )

    @property
    def next_id(self) -> int:
        return self.loads[-1].id + 1 if self.loads else 1

    @property
    def unloaded(self) -> dict[int, Load]:
        """The id of each load that was taken back, with the record of that."""
        return {load.takes_back: load for load in self.loads if load.takes_back}

    @property
    def active(self) -> list[Load]:
        """The loads that count. Their parts hold all of their rows, and no others."""
        unloaded = self.unloaded
        return [load for load in self.loads if not load.takes_back and load.id not in unloaded]

    def of(self, table: str) -> list[Load]:
        return [load for load in self.active if load.table == table]

    def folder(self, load: Load) -> Path:
        return self.root / load.table / f"{load.id:06d}"

    @contextmanager
    def appending(self, table: str) -> Iterator[Path]:
        """Yield a folder to fill with the next load's files, its manifest among them."""
        for abandoned in self.root.glob("*/.draft-*"):
            remove(abandoned)
        with atomic_write(self.root / table / f"{self.next_id:06d}") as draft:
            draft.mkdir()
            yield draft
            load = Load.model_validate_json((draft / MANIFEST).read_bytes())
        self.loads.append(load)

    def rewrite(self, load: Load) -> None:
        """Save a change to where a load's rows are kept."""
        write_text(self.folder(load) / MANIFEST, load.model_dump_json(indent=1))

    def rows(self, table: str) -> pd.DataFrame:
        """Every row of a small table's active loads."""
        paths = [self.folder(load) / part.name for load in self.of(table) for part in load.parts]
        parts = [raw_schema(table).empty_table(), *map(pq.read_table, paths)]
        # An earlier load may lack an optional column that was added since.
        return pa.concat_tables(parts, promote_options="default").to_pandas()

    def latest(self, table: str) -> pd.DataFrame:
        """The current rows of a small table."""
        return self.standing(table, self.rows(table))

    def standing(self, table: str, rows: pd.DataFrame) -> pd.DataFrame:
        """Of some raw rows, the last for each key, with the columns that its file lacked kept."""
        key = list(TABLES[table].key)
        rows = rows.sort_values(["load_id", "source_row"], kind="stable", ignore_index=True)
        if table == "readings":
            is_actual = ~rows["is_estimated"].eq(True)
            ranked = rows.loc[is_actual.sort_values(kind="stable").index]
            return ranked.drop_duplicates(key, keep="last").sort_index()
        group = rows.groupby(key, dropna=False, sort=False).ngroup()
        last = rows[~group.duplicated(keep="last")].copy()
        loads = [load for load in self.of(table) if load.columns is not None]
        for name in set(TABLES[table].schema.names) - set(key):
            lacking = [load.id for load in loads if name not in (load.columns or ())]
            is_said = ~rows["load_id"].isin(lacking)
            if is_said.any() and not is_said.all():
                said = rows[name][is_said].set_axis(group[is_said])
                said = said[~said.index.duplicated(keep="last")]
                last[name] = said.reindex(group[last.index]).set_axis(last.index)
        return last

    def readings(self, parts: Iterable[tuple[Load, LoadPart]]) -> ds.Dataset:
        """The rows of some parts of readings, with any column that an older part lacks."""
        paths = [str(self.folder(load) / part.name) for load, part in parts]
        return ds.dataset(paths, raw_schema("readings"), "parquet")

    def registers(self) -> list[Path]:
        """The meter register as each load or unload of readings left it. The last one stands."""
        return [self.folder(load) / METERS for load in self.loads if load.table == "readings"]

    def meters(self) -> pa.Table:
        """Every unit that has sent readings: its shard, and what is known of its habits."""
        if not (paths := self.registers()):
            return METERS_SCHEMA.empty_table()
        return pq.read_table(paths[-1], schema=METERS_SCHEMA)

    def quarantine(self) -> pd.DataFrame:
        columns = ["load_id", "table", "source", "source_row", "unit_id", "ts", "reason", "raw"]
        frames = [
            pd.read_parquet(self.folder(load) / QUARANTINE).assign(
                load_id=load.id, table=load.table, source=load.source
            )
            for load in self.active
            if load.rows_quarantined
        ]
        return pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)
