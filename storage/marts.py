"""The feature marts. Each build is a version, so a run reads the same data from start to end."""

import time
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.dataset as ds
from pydantic import BaseModel

from features.calendar import DAY
from features.lags import UNIT_LAGS
from storage.errors import BadInputError
from storage.files import remove, write_text
from storage.raw import MANIFEST
from storage.workspace import Workspace

# A replaced version stays this long, for any run that is still reading it.
GRACE = DAY

PartitionKey = tuple[int, date]  # shard, first day of the range
_DAY = {"unit_id": pa.string(), "local_date": pa.date32()}
_INSTANT = pa.timestamp("us", "UTC")
_UNIT_DAYS = pa.schema(
    _DAY
    | {"periods": pa.int32()}
    | {"kwh": pa.list_(pa.float64()), "is_estimated": pa.list_(pa.bool_())}
    | dict.fromkeys(["known_periods", "estimated_periods"], pa.int64())
    | dict.fromkeys(
        ["total_kwh", "gross_kwh", "swing_kwh", "spread_kwh", "evening_kwh"], pa.float64()
    )
    | {"load_id": pa.int32()}
)
PARTITIONED = {
    "unit_days": _UNIT_DAYS,
    "sample_days": _UNIT_DAYS,
    "unit_lags": pa.schema(_DAY | {f"{name}_kwh": pa.float32() for name in UNIT_LAGS}),
    "shard_days": pa.schema(
        {"local_date": pa.date32(), "gross_kwh": pa.float64(), "hash": pa.int64()}
    ),
    "fine_readings": pa.schema(
        _DAY
        | {"ts": _INSTANT, "step_minutes": pa.int32(), "kwh": pa.float64()}
        | {"is_estimated": pa.bool_(), "indoor_c": pa.float64(), "heat_kwh": pa.float64()}
        | {"load_id": pa.int32()}
    ),
    "device_runs": pa.schema(
        {"unit_id": pa.string(), "start_ts": _INSTANT, "end_ts": _INSTANT, "kwh": pa.float64()}
    ),
}


class Partition(BaseModel):
    """The files of one mart for one shard and date range."""

    shard: int
    range_start: date
    files: list[str]

    @property
    def key(self) -> PartitionKey:
        return self.shard, self.range_start


class MartsVersion(BaseModel):
    """The manifest of one build: the files of each mart, relative to `lake/marts`."""

    number: int
    data_version: str  # a digest of the loads and the recipe
    recipe: str  # a digest of the SQL and the calendar; when it changes, everything is rebuilt
    last_load: int
    range_days: int  # the length of a partition's date range
    is_simulated: bool
    tables: dict[str, list[str]]
    partitions: dict[str, list[Partition]]
    settings: str = ""  # a digest of those that only the unpartitioned marts depend on
    features: dict[str, list[str]] = {}  # the tables of the workspace's own dbt models
    feature_recipe: str = ""  # a digest of the files that those were built from

    @property
    def notes(self) -> list[str]:
        """The note that labels results from simulated data, or else no note."""
        return ["The data is simulated."] if self.is_simulated else []

    @property
    def files(self) -> set[str]:
        parted = (part.files for parts in self.partitions.values() for part in parts)
        whole = (self.tables | self.features).values()
        return {name for files in (*whole, *parted) for name in files}


@dataclass(frozen=True)
class Marts:
    """A reader of one version of the marts."""

    root: Path
    version: MartsVersion

    @classmethod
    def open(cls, workspace: Workspace, number: int | None = None) -> "Marts":
        """Return the version with this number, or else the current one."""
        root = workspace.lake / "marts"
        version = _read(_version_path(root, number)) if number else current_version(workspace)
        if version is None:
            raise BadInputError(
                f"{workspace.home} holds no data yet. Load some with `flexcast load FOLDER`."
            )
        return cls(root, version)

    @property
    def shards(self) -> list[int]:
        return sorted({part.shard for part in self.version.partitions["unit_days"]})

    @property
    def range_starts(self) -> list[date]:
        """The first day of each date range that has readings, in order."""
        return sorted({part.range_start for part in self.version.partitions["unit_days"]})

    def table(
        self, name: str, where: ds.Expression | None = None, keys: set[PartitionKey] | None = None
    ) -> pd.DataFrame:
        """Return a mart's rows that match `where`, from the partitions in `keys` or from all."""
        rows = ds.dataset(self.paths(name, keys), PARTITIONED.get(name), "parquet")
        return cast(pd.DataFrame, rows.to_table(filter=where).to_pandas())

    def sorted_table(self, name: str, key: str) -> pd.DataFrame:
        """Return a whole mart in order of a column. Reading by columns spares a second copy."""
        rows = ds.dataset(self.paths(name), PARTITIONED.get(name), "parquet")
        order = pc.sort_indices(rows.to_table([key])[key])
        columns = (rows.to_table([column]).take(order).to_pandas() for column in rows.schema.names)
        return pd.DataFrame(pd.concat(columns, axis="columns"))

    def dated(
        self,
        name: str,
        first: date,
        last: date,
        where: ds.Expression | None = None,
        shard: int | None = None,
    ) -> pd.DataFrame:
        """Return a mart's rows from `first` to `last`, indexed by the days since `first`.

        A partitioned mart is read from one `shard`, or from all.
        """
        schema = PARTITIONED.get(name)
        paths = self.day_paths(name, first, last, shard) if schema else self.paths(name)
        rows = ds.dataset(paths, schema, "parquet").to_table(filter=_between(first, last, where))
        day = (rows["local_date"].to_numpy() - np.datetime64(first)).astype(int)
        return cast(pd.DataFrame, rows.drop_columns("local_date").to_pandas().set_axis(day))

    def distinct(self, name: str, column: str, where: ds.Expression | None = None) -> list[str]:
        """Return the distinct values of a text column, reading one batch of rows at a time."""
        rows = ds.dataset(self.paths(name), PARTITIONED.get(name), "parquet")
        found = [batch[column].unique() for batch in rows.to_batches([column], where)]
        return list(pa.chunked_array(found, pa.string()).unique().to_pylist())

    def paths(self, name: str, keys: set[PartitionKey] | None = None) -> list[Path]:
        """Return a mart's files, or those of some of its partitions."""
        if name not in PARTITIONED:
            files = (self.version.tables | self.version.features)[name]
            return [self.root / file for file in files]
        parts = (part for part in self.version.partitions[name] if keys is None or part.key in keys)
        return [self.root / file for part in parts for file in part.files]

    def day_paths(self, name: str, first: date, last: date, shard: int | None) -> list[Path]:
        """Return the files that may hold days from `first` to `last`, for one shard or for all."""
        parts = (part for part in self.version.partitions[name] if shard in (None, part.shard))
        since = first - self.version.range_days * DAY
        return self.paths(name, {part.key for part in parts if since < part.range_start <= last})

    def days(
        self,
        name: str,
        first: date,
        last: date,
        shard: int | None = None,
        columns: list[str] | None = None,
        where: ds.Expression | None = None,
    ) -> pa.Table | None:
        """Return a partitioned mart's rows from `first` to `last`; None if no file has them."""
        if not (paths := self.day_paths(name, first, last, shard)):
            return None
        is_wanted = _between(first, last, where)
        return ds.dataset(paths, PARTITIONED[name], "parquet").to_table(columns, is_wanted)


def current_version(workspace: Workspace) -> MartsVersion | None:
    """Return the manifest of the latest build, or None before the first."""
    paths = _version_paths(workspace.lake / "marts")
    return _read(paths[-1]) if paths else None


def last_load(workspace: Workspace) -> int:
    """Return the id of the latest load, or 0, without reading any."""
    paths = workspace.lake.glob(f"raw/*/[0-9]*/{MANIFEST}")
    return max((int(path.parent.name) for path in paths), default=0)


def has_unbuilt_loads(workspace: Workspace) -> bool:
    """Return whether anything has been loaded since the marts were last built."""
    built = current_version(workspace)
    return last_load(workspace) > (built.last_load if built else 0)


def commit_version(workspace: Workspace, version: MartsVersion) -> None:
    """Make `version` current, and delete what no version needs. Hold the `transform` lock."""
    root = workspace.lake / "marts"
    write_text(_version_path(root, version.number), version.model_dump_json())
    for path, successor in pairwise(_version_paths(root)):
        if time.time() - successor.stat().st_mtime > GRACE.total_seconds():
            path.unlink()
    files = {Path(name) for path in _version_paths(root) for name in _read(path).files}
    needed = {root / each for file in files for each in (file, *file.parents)}
    for path in list((root / "builds").rglob("*")):
        if path not in needed and path.parent in needed:
            remove(path)


def _between(first: date, last: date, where: ds.Expression | None) -> ds.Expression:
    is_between = (ds.field("local_date") >= first) & (ds.field("local_date") <= last)
    return is_between if where is None else is_between & where


def _version_path(root: Path, number: int) -> Path:
    return root / "versions" / f"{number:06d}.json"


def _version_paths(root: Path) -> list[Path]:
    return sorted((root / "versions").glob("[0-9]*.json"))


def _read(path: Path) -> MartsVersion:
    return MartsVersion.model_validate_json(path.read_bytes())
