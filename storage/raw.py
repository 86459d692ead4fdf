"""The append-only raw lake: a folder for each load, which appears whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from pydantic import BaseModel

from storage.files import remove, write_text, written_whole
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
    ]
)


class Part(BaseModel):
    """One Parquet file of a load, and the span of time that its rows cover."""

    name: str
    rows: int = 0
    shard: int = 0
    first: datetime | None = None
    last: datetime | None = None


class Load(BaseModel):
    id: int
    table: str
    source: str
    digest: str
    loaded_at: datetime
    rows_kept: int
    rows_quarantined: int
    assumptions: dict[str, str]
    is_simulated: bool
    parts: list[Part]
    columns: list[str] | None = None  # those of the table that the file had; None for all
    settled_through: date | None = None  # the day of the latest event that was settled by then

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

    def of(self, table: str) -> list[Load]:
        return [load for load in self.loads if load.table == table]

    def folder(self, load: Load) -> Path:
        return self.root / load.table / f"{load.id:06d}"

    @contextmanager
    def appending(self, table: str) -> Iterator[Path]:
        """Yield a folder to fill with the next load's files, its manifest among them."""
        for abandoned in self.root.glob("*/.draft-*"):
            remove(abandoned)
        with written_whole(self.root / table / f"{self.next_id:06d}") as draft:
            draft.mkdir()
            yield draft
            load = Load.model_validate_json((draft / MANIFEST).read_bytes())
        self.loads.append(load)

    def rewrite(self, load: Load) -> None:
        """Save a change to where a load's rows are kept."""
        write_text(self.folder(load) / MANIFEST, load.model_dump_json(indent=1))

    def latest(self, table: str) -> pd.DataFrame:
        """The current rows of a small table."""
        paths = [self.folder(load) / part.name for load in self.of(table) for part in load.parts]
        parts = [raw_schema(table).empty_table(), *map(pq.read_table, paths)]
        # An earlier load may lack an optional column that was added since.
        rows = pa.concat_tables(parts, promote_options="default")
        rows = rows.sort_by([("load_id", "ascending"), ("source_row", "ascending")])
        return rows.to_pandas().drop_duplicates(list(TABLES[table].key), keep="last")

    def meters(self) -> pa.Table:
        """Every unit that has sent readings: its shard, and what is known of its habits."""
        loads = self.of("readings")
        if not loads:
            return METERS_SCHEMA.empty_table()
        return pq.read_table(self.folder(loads[-1]) / METERS)

    def quarantine(self) -> pd.DataFrame:
        columns = ["load_id", "table", "source", "source_row", "unit_id", "ts", "reason", "raw"]
        frames = [
            pd.read_parquet(self.folder(load) / QUARANTINE).assign(
                load_id=load.id, table=load.table, source=load.source
            )
            for load in self.loads
            if load.rows_quarantined
        ]
        return pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)
