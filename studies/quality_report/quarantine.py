"""The quarantined rows, summed by cause."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from pipelines.ingest.causes import QuarantineCause
from pipelines.ingest.engine import open_engine, read_parquet
from storage.raw import QUARANTINE, RawLake, parts_of

COUNTS = ["rows", "open_rows", "units", "first_ts", "last_ts"]
EXAMPLE = ["source", "source_row", "raw"]
COLUMNS = ["table", "cause", *COUNTS, *EXAMPLE, "action"]
# Files of earlier releases have neither `cause` nor `summary`, so their rows go by `reason`.
FAULT_COLUMNS = "select null::varchar as cause, null::varchar as summary limit 0"
# The tables whose key the quarantine keeps, and so in which a later row can be matched to it.
UNIT_AND_TIME = {
    "readings": "unit_id, ts",
    "nominations": "unit_id, ts",
    "runs": "unit_id, start as ts",
    "prices": "null::varchar as unit_id, ts",
}

# For each file that has been read, the rows that have a quarantined row's key.
Replacements = dict[Path, pa.Table]

MATCH_SQL = """
select * from later semi join quarantined
    on later.ts = quarantined.ts and later.unit_id is not distinct from quarantined.unit_id
"""
SUMMARY_SQL = f"""
with judged as (
    select
        *,
        not exists (
            select 1 from kept
            where kept.ts = quarantined.ts and kept.load_id > quarantined.load_id
                and kept.unit_id is not distinct from quarantined.unit_id
        ) as is_open
    from (from quarantined union all by name ({FAULT_COLUMNS})) as quarantined
    -- A row that is sent again unchanged is one fault, not two.
    qualify load_id = max(load_id) over (partition by unit_id, ts, reason, raw)
)
select
    coalesce(summary, reason) as cause,
    coalesce(max(judged.cause), '{QuarantineCause.UNUSABLE.name}') as action,
    count(*) as rows,
    count(*) filter (is_open) as open_rows,
    count(distinct unit_id) as units,
    min(ts) as first_ts,
    max(ts) as last_ts,
    unnest(max_by(struct_pack(source, source_row, raw), (is_open, load_id, -source_row)))
from judged
group by coalesce(summary, reason)
"""


def quarantine_by_cause(raw: RawLake, known: Replacements | None = None) -> pd.DataFrame:
    """Return COLUMNS for each cause: its counts, one example, and the advice as `action`.

    A row is open until a later load gives a sound one for it. A file that is `known` from an
    earlier call is not read again: it never gains a row, and replaces only those of earlier loads.
    """
    known = {} if known is None else known
    tables = dict.fromkeys(load.table for load in raw.active if load.rows_quarantined)
    if not tables:
        return pd.DataFrame(columns=COLUMNS)
    causes = pd.concat([_of_table(raw, table, known).assign(table=table) for table in tables])
    causes["action"] = [QuarantineCause[name].value for name in causes["action"]]
    order = ["open_rows", "rows", "cause"]
    return causes.sort_values(order, ascending=[False, False, True], ignore_index=True)[COLUMNS]


def _of_table(raw: RawLake, table: str, known: Replacements) -> pd.DataFrame:
    faulty = [load for load in raw.loads_of(table) if load.rows_quarantined]
    files = pd.DataFrame([(load.id, load.source) for load in faulty], columns=["load_id", "source"])
    later = raw.paths(parts_of(load for load in raw.loads_of(table) if load.id > faulty[0].id))
    with TemporaryDirectory() as scratch, open_engine(Path(scratch)) as engine:
        rows = read_parquet(engine, (raw.folder(load) / QUARANTINE for load in faulty))
        loads = engine.from_df(files.reset_index(names="file"))
        rows.select("*, file_index as file").join(loads, "file").create_view("quarantined")
        if later and table in UNIT_AND_TIME:
            if unread := [path for path in later if path not in known]:
                columns = f"{UNIT_AND_TIME[table]}, load_id, file_index as file"
                read_parquet(engine, unread).select(columns).create_view("later")
                found = engine.sql(MATCH_SQL).to_arrow_table()
                known |= {at: found.filter(pc.field("file") == n) for n, at in enumerate(unread)}
            engine.register("kept", pa.concat_tables(known[path] for path in later))
        else:
            engine.execute("create view kept as from quarantined limit 0")
        return engine.execute(SUMMARY_SQL).df()
