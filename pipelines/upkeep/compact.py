"""Merge the raw lake's small files. Every row keeps its load and source row."""

import uuid
from collections import defaultdict
from datetime import timedelta

import pyarrow as pa
import pyarrow.parquet as pq

from storage.files import remove, written_whole
from storage.marts import current_version
from storage.raw import METERS, Load, Part, RawLake, write_part
from storage.workspace import Workspace

SMALL_ROWS = 500_000
FILES_WORTH_MERGING = 7
MOST_ROWS = 4_000_000


def compact(workspace: Workspace) -> int:
    """Returns how many fewer files there are."""
    with workspace.lock("transform"), workspace.lock("ingest"):
        if (built := current_version(workspace)) is None:
            return 0
        raw = RawLake(workspace)
        groups = defaultdict(list)
        # The next build tells new rows by their files, so those stay apart.
        for load in (load for load in raw.loads if load.id <= built.last_load):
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
        for load in raw.of("readings")[:-1]:
            remove(raw.folder(load) / METERS)  # only the latest is ever read
        return saved


def _first_that_fit(group: list[tuple[Load, Part]]) -> int:
    rows = 0
    for count, (_, part) in enumerate(group):
        if (rows := rows + part.rows) > MOST_ROWS:
            return count
    return len(group)


def _merge(raw: RawLake, group: list[tuple[Load, Part]]) -> None:
    """If this is cut short some rows are there twice, which every reader allows for."""
    tables = [pq.read_table(raw.folder(load) / part.name) for load, part in group]
    rows = pa.concat_tables(tables, promote_options="default")
    merged = Part(
        name=f"merged-{uuid.uuid4().hex[:8]}.parquet",
        rows=len(rows),
        shard=group[0][1].shard,
        first=min((part.first for _, part in group if part.first), default=None),
        last=max((part.last for _, part in group if part.last), default=None),
    )
    holder = group[-1][0]
    with written_whole(raw.folder(holder) / merged.name) as draft:
        write_part(rows, draft)
    holder.parts.append(merged)
    raw.rewrite(holder)
    for load, part in group:
        load.parts.remove(part)
        raw.rewrite(load)
        remove(raw.folder(load) / part.name)
