"""The quarantined rows, summed by cause."""

from tempfile import TemporaryDirectory

import duckdb
import pandas as pd

from storage.raw import QUARANTINE, RawLake

COLUMNS = [
    "table",
    "cause",
    "rows",
    "open_rows",
    "units",
    "first_ts",
    "last_ts",
    "source",
    "source_row",
    "raw",
]
# The tables whose key the quarantine keeps, and so in which a later row can be matched to it.
UNIT_AND_TIME = {
    "readings": "unit_id, ts",
    "nominations": "unit_id, ts",
    "runs": "unit_id, start as ts",
    "prices": "null::varchar as unit_id, ts",
}
# A reason may quote the archive member and the cell at fault, which would make each its own cause.
QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
PARTICULARS = rf"^{QUOTED}: | \({QUOTED}\)| {QUOTED}"

SUMMARY_SQL = """
with judged as (
    select
        *,
        trim(regexp_replace(reason, $particulars, '', 'g')) as cause,
        not exists (
            select 1 from kept
            where kept.ts = held.ts and kept.unit_id is not distinct from held.unit_id
                and kept.load_id > held.load_id
        ) as is_open
    from held
    -- A row that is sent again unchanged is one fault, not two.
    qualify load_id = max(load_id) over (partition by unit_id, ts, reason, raw)
)
select
    cause,
    count(*) as rows,
    count(*) filter (is_open) as open_rows,
    count(distinct unit_id) as units,
    min(ts) as first_ts,
    max(ts) as last_ts,
    unnest(max_by({'source': source, 'source_row': source_row, 'raw': raw},
        (is_open, load_id, -source_row)))
from judged
group by cause
"""


def quarantine_by_cause(raw: RawLake) -> pd.DataFrame:
    """Each cause with one example. A row is open until a later load gives a sound one for it."""
    tables = dict.fromkeys(load.table for load in raw.loads if load.rows_quarantined)
    if not tables:
        return pd.DataFrame(columns=COLUMNS)
    causes = pd.concat([_of_table(raw, table).assign(table=table) for table in tables])
    order = ["open_rows", "rows", "cause"]
    return causes.sort_values(order, ascending=[False, False, True], ignore_index=True)[COLUMNS]


def _of_table(raw: RawLake, table: str) -> pd.DataFrame:
    faulty = [load for load in raw.of(table) if load.rows_quarantined]
    files = pd.DataFrame(
        [(str(raw.folder(load) / QUARANTINE), load.id, load.source) for load in faulty],
        columns=["filename", "load_id", "source"],
    )
    later = [
        str(raw.folder(load) / part.name)
        for load in raw.of(table)
        if load.id > faulty[0].id
        for part in load.parts
    ]
    with (
        TemporaryDirectory() as spill,
        duckdb.connect(config={"memory_limit": "1GB", "temp_directory": spill}) as engine,
    ):
        engine.execute("set TimeZone = 'UTC'")
        engine.register("files", files)
        rows = engine.read_parquet(list(files["filename"]), filename=True, hive_partitioning=False)
        rows.join(engine.table("files"), "filename").create_view("held")
        if later and table in UNIT_AND_TIME:
            sound = engine.read_parquet(later, hive_partitioning=False)
            sound.project(f"{UNIT_AND_TIME[table]}, load_id").create_view("kept")
        else:
            engine.execute("create view kept as select unit_id, ts, load_id from held limit 0")
        return engine.execute(SUMMARY_SQL, {"particulars": PARTICULARS}).df()
