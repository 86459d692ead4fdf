"""Merge the raw lake's small files. Every row keeps its load and source row."""

import uuid
from bisect import bisect
from collections import defaultdict
from itertools import accumulate

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from features.calendar import DAY
from storage.files import atomic_write, remove
from storage.marts import current_version
from storage.raw import Load, LoadPart, Parts, RawLake, parts_of, write_part
from storage.workspace import Workspace

SMALL_ROWS = 500_000
MIN_FILES = 7
MAX_ROWS = 4_000_000
MERGED = "merged-"


def compact(workspace: Workspace) -> int:
    """Merge small files of one table, shard and date range. Return how many fewer there are."""
    with workspace.lock("transform"), workspace.lock("ingest"):
        if (built := current_version(workspace)) is None:
            return 0
        raw = RawLake(workspace)
        groups = defaultdict(list)
        for load, part in parts_of(raw.active):
            # The next build finds new rows by their files, and a unit's history is read file by
            # file, so both stay apart.
            if load.id <= built.last_load and load.table != "units" and part.rows < SMALL_ROWS:
                day = part.first.timestamp() // DAY.total_seconds() if part.first else 0
                groups[load.table, part.shard, day // built.range_days].append((load, part))
        saved = 0
        for group in groups.values():
            while len(group) >= MIN_FILES:
                taken = bisect(list(accumulate(part.rows for _, part in group)), MAX_ROWS)
                _merge(raw, group[:taken])
                saved += taken - 1
                del group[:taken]
        for path in raw.catalogue_paths()[:-1]:
            remove(path)
        return saved


def _merge(raw: RawLake, group: Parts) -> None:
    """If this is cut short some rows are there twice, which every reader allows for."""
    rows = pa.concat_tables(map(pq.read_table, raw.paths(group)), promote_options="default")
    merged = LoadPart(
        name=MERGED,
        shard=group[0][1].shard,
        first=min((part.first for _, part in group if part.first), default=None),
        last=max((part.last for _, part in group if part.last), default=None),
        has_export=any(part.has_export for _, part in group),
    )
    _add(raw, group[-1][0], merged, rows)
    for load, part in group:
        _drop(raw, load, part)


def unmerge(raw: RawLake, load: Load) -> None:
    """Split merged files until a load's parts hold all of its rows and no others.

    The caller must hold the `transform` and `ingest` locks.
    """
    loads = {each.id: each for each in raw.loads_of(load.table)}
    for holder, part in parts_of(loads.values()):
        if holder.id < load.id or not part.name.startswith(MERGED):
            continue
        path = raw.folder(holder) / part.name
        is_own = pc.equal(pq.read_table(path, columns=["load_id"])["load_id"], load.id)
        if holder is load or pc.any(is_own).as_py():
            rows = pq.read_table(path)
            for share in filter(len, (rows.filter(is_own), rows.filter(pc.invert(is_own)))):
                _add(raw, loads[pc.max(share["load_id"]).as_py()], part, share)
            _drop(raw, holder, part)


def _add(raw: RawLake, load: Load, like: LoadPart, rows: pa.Table) -> None:
    name = f"{MERGED}{uuid.uuid4().hex[:8]}.parquet"
    with atomic_write(raw.folder(load) / name) as draft:
        write_part(rows, draft)
    load.parts.append(like.model_copy(update={"name": name, "rows": len(rows)}))
    raw.rewrite(load)


def _drop(raw: RawLake, load: Load, part: LoadPart) -> None:
    load.parts.remove(part)
    raw.rewrite(load)
    remove(raw.folder(load) / part.name)
