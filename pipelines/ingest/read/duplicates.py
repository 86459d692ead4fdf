"""Leave one row for each key: drop repeats, sum tariffs, and quarantine rows that conflict."""

from collections import Counter
from pathlib import Path

import pyarrow as pa

from pipelines.ingest.causes import FAULT_FIELDS, QuarantineCause, fault_array
from pipelines.ingest.engine import FEW_THREADS, open_engine, read_parquet
from pipelines.ingest.read.columns.matching import METERED
from pipelines.ingest.read.plan import ReadPlan
from storage.raw import row_writer

MAX_ROWS_TO_SORT, ROWS_PER_WRITE = 1_000_000, 100_000
# Few readings share a time, so only those are sorted. Each sets a bit for its time, in a stretch
# of 64 steps, and a stretch with fewer bits than rows is searched.
SHARED_TIMES = """
set variable step = (select 1000000 * greatest(60, min(nullif(gap, 0)))::bigint from (
    select abs(epoch(ts - lag(ts) over ())) as gap from (from typed limit 10000)));
create view slots as select unit_id, ts, epoch_us(ts) // getvariable('step') as slot,
    slot >> 6 as stretch from typed where ts is not null;
create table stretches as select unit_id, stretch from slots
group by all having count(*) > bit_count(bit_or(1::ubigint << (slot & 63)::ubigint));
create table shared as select unit_id, ts from slots semi join stretches using (unit_id, stretch)
group by all having count(*) > 1"""
# A session is the one before it again if they overlap, and start together or have the same energy.
RUNS = """select *, if(start < lag("end") over run and (kwh = lag(kwh) over run
    or start - lag(start) over run < interval 1 minute), lag(start) over run, start) as run_start
from typed window run as (partition by unit_id, reason order by start)"""
# Clocks that cut their seconds may overlap by a minute.
OVERLAPS = """start + interval 1 minute < max("end") over ({0} rows between unbounded preceding
    and 1 preceding) or lead(start) over ({0}) + interval 1 minute < "end"
""".format("partition by unit_id, coalesce(verdict, reason) is null order by start")
# Each step gives some of the sound rows a `verdict`: why they are left out, or one of FAULTS.
STEP = """select * replace (coalesce(verdict, if(reason is null and {0}, '{1}', null)) as verdict)
from ({rows}) window same as (partition by {key}, tariff, coalesce(verdict, reason) is null),
    flow as (partition by {key}, coalesce(verdict, reason) is null),
    moment as (partition by {moment}, coalesce(verdict, reason) is null)"""
NET_STEP = {"channel <> 'net' and bool_or(channel = 'net') over moment": "parts of a net value"}
READINGS_STEPS = {
    "count(kwh) over moment = 0": "MISSING",
    "tariff not in ('', 'controlled') and bool_or(tariff = '') over flow": "parts of a total",
    "is_estimated and bool_or(is_estimated is not true) over same": "ESTIMATE",
    "step_minutes > min(step_minutes) over same": "totals",
}
TARIFFS_SUMMED = """select * replace (
    if(is_sound, round(sum(coalesce(kwh, 0)) filter (is_sound) over flow, 9), kwh) as kwh,
    case when not is_sound then verdict
        when count(*) filter (is_sound) over flow < count(distinct tariff)
            filter (coalesce(verdict, '') not like 'parts%') over (partition by {due}) then 'PART'
        when position > min(position) filter (is_sound) over flow then 'added to another tariff'
    end as verdict
) from (select *, coalesce(verdict, reason) is null as is_sound from ({rows}))
window flow as (partition by {key})"""
FAULTS = {
    "CONFLICT": QuarantineCause.CONFLICT.fault("the file has another value for the same key"),
    "OVERLAP": QuarantineCause.CONFLICT.fault("its charger or car has another run at that time"),
    "MISSING": QuarantineCause.MISSING.fault("kwh is missing"),
    "PART": QuarantineCause.MISSING.fault("another tariff's part of this interval is unusable"),
    "ESTIMATE": QuarantineCause.UNUSABLE.fault("an estimate, where the file has an actual reading"),
}
FAULT_TABLE = pa.table({"id": [*FAULTS], "fault": fault_array([*FAULTS.values()])})


def resolve_duplicates(parts: dict[Path, ReadPlan], out: Path) -> Counter[str]:
    """Write the parts' rows to `out`, and return a count by kind of those that were left out."""
    plans = list(parts.values())
    has_tariffs = any(plan.has_tariffs for plan in plans)
    sums_tariffs = has_tariffs or any(plan.form.blank_is_zero for plan in plans)
    tariff = "coalesce(tariff, '')" if has_tariffs else "''"
    with open_engine(out.parent).execute(FEW_THREADS) as engine:
        read_parquet(engine, parts).select(
            f"columns(lambda name: name <> 'tariff'), {tariff} as tariff, null::text as verdict, "
            "(file_index::bigint << 40) + file_row_number as position"
        ).create_view("typed")
        doubtful, sure = "from typed", "from typed where false"
        if plans[0].table.name in METERED and not sums_tariffs:
            doubtful = "from typed semi join shared using (unit_id, ts)"
            sure = doubtful.replace("semi", "anti")
            if not len(engine.execute(SHARED_TIMES).table("shared")) and len(parts) == 1:
                next(iter(parts)).replace(out)
                return Counter()
        engine.register("faults", FAULT_TABLE)
        judged = _with_verdicts(doubtful, plans, sums_tariffs)
        engine.execute(f"create table judged as from ({judged}) left join faults on verdict = id")
        places = [f"{plan.grid.place}: " * bool(plan.grid.place and plans[1:]) for plan in plans]
        faults = ", ".join(f"coalesce(fault.{name}, {name}) as {name}" for name in FAULT_FIELDS)
        columns = ", ".join(f'"{name}"' for name in plans[0].table.schema.names)
        order = "order by position" * (len(engine.table("typed")) <= MAX_ROWS_TO_SORT)
        rows = engine.sql(
            f"""select {columns}, source_row, cause, summary,
                $places[(position >> 40) + 1] || reason as reason, raw
            from ({sure} union all by name select * replace ({faults}) from judged
                where verdict is not distinct from id) {order}""",
            params={"places": places},
        ).to_arrow_reader(ROWS_PER_WRITE)
        with row_writer(out, rows.schema, "snappy") as writer:  # twice as fast as DuckDB's own
            for batch in rows:
                writer.write_batch(batch)
        counts = "select verdict, count(*) from judged where id is null and verdict > '' group by 1"
        return Counter(dict(sorted(engine.sql(counts).fetchall())))


def _with_verdicts(rows: str, plans: list[ReadPlan], sums_tariffs: bool) -> str:
    """Return a query that gives each row its verdict. Only our own column names enter it."""
    table = plans[0].table
    if table.name == "paid":  # equal rows may be two payments, so the books must see both
        return rows
    stand_ins = {"channel": "channel is not distinct from 'export'"}
    values = ", ".join(f'"{name}"' for name in table.schema.names if name not in table.key)
    order = "position"
    if table.name == "runs":
        rows, stand_ins["start"], values, order = RUNS, "run_start", "kwh", 'start, "end"'
    key = ", ".join(stand_ins.get(name, f'"{name}"') for name in table.key)
    copies = f"partition by {key}, {values}, tariff, reason, verdict order by {order}"
    steps = {f"row_number() over ({copies}) > 1": "repeated"}
    steps = NET_STEP | steps | READINGS_STEPS if table.name == "readings" else steps
    steps["count(*) over same > 1"] = "CONFLICT"
    if table.name == "runs" and all(plan.has_one_socket for plan in plans):
        steps[f"({OVERLAPS})"] = "OVERLAP"
    moment = "unit_id, ts" if table.name in METERED else key
    for step in steps.items():
        rows = STEP.format(*step, rows=rows, key=key, moment=moment)
    # Energy may be listed only for the tariff in force, but every register counts all the time.
    due = key.replace(', "ts"', "") if any(plan.form.cumulative for plan in plans) else key
    return TARIFFS_SUMMED.format(rows=rows, key=key, due=due) if sums_tariffs else rows
