"""Merge the raw lake's small files. Every row keeps its load and source row."""

import uuid
from collections import defaultdict
from datetime import timedelta

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from storage.files import atomic_write, remove
from storage.marts import current_version
from storage.raw import Load, LoadPart, RawLake, parts_of, write_part
from storage.workspace import Workspace

SMALL_ROWS = 500_000
FILES_WORTH_MERGING = 7
MAX_ROWS = 4_000_000
MERGED = "merged-"


def compact(workspace: Workspace) -> int:
    """Returns how many fewer files there are."""
    with workspace.lock("transform"), workspace.lock("ingest"):
        if (built := current_version(workspace)) is None:
            return 0
        raw = RawLake(workspace)
        groups = defaultdict(list)
        # The next build tells new rows by their files, so those stay apart.
        # A unit's history is told file by file, so `units` stay apart too.
        loads = (load for load in raw.active if load.id <= built.last_load)
        for load in (load for load in loads if load.table != "units"):
            for part in load.parts:
                days = part.first.timestamp() // timedelta(1).total_seconds() if part.first else 0
                if part.rows < SMALL_ROWS:
                    groups[load.table, part.shard, days // built.range_days].append((load, part))
        saved = 0
        for group in groups.values():
            while len(group) >= FILES_WORTH_MERGING:
                taken = _first_that_fit(group)
                _merge(raw, group[:taken])
                saved += taken - 1
                del group[:taken]
        for path in raw.registers()[:-1]:
            remove(path)
        return saved


def _first_that_fit(group: list[tuple[Load, LoadPart]]) -> int:
    rows = 0
    for count, (_, part) in enumerate(group):
        if (rows := rows + part.rows) > MAX_ROWS:
            return count
    return len(group)


def _merge(raw: RawLake, group: list[tuple[Load, LoadPart]]) -> None:
    """If this is cut short some rows are there twice, which every reader allows for."""
    tables = [pq.read_table(raw.folder(load) / part.name) for load, part in group]
    rows = pa.concat_tables(tables, promote_options="default")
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


def separate(raw: RawLake, load: Load) -> None:
    """Give a load its own rows back, and no others. Hold the locks that `compact` holds."""
    loads = {each.id: each for each in raw.of(load.table)}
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
