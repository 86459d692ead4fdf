"""What needs a row's neighbours: an unstated step, and a register's rise.

These steps sort each unit's rows, so DuckDB does them, spilling to disk past its memory limit.
"""

import glob
from pathlib import Path

import pyarrow as pa

from pipelines.ingest.causes import QuarantineCause
from pipelines.ingest.engine import open_engine
from pipelines.ingest.read.plan import ReadPlan

EXTRA_FIELDS = {"step_minutes": pa.int32(), "heat_kwh": pa.float64(), "export_kwh": pa.float64()}

# The step is the shortest gap between readings that is common, since missing readings only
# make gaps longer. A well-filled day may differ from its unit, as when a meter is replaced.
STEPS = """
create table gaps as
select series, day, minutes, count(*) as times
from (
    select series, day,
        round((epoch(ts) - epoch(lag(ts) over (partition by series order by ts))) / 60) as minutes,
        ts = lag(ts) over (partition by series order by ts) as is_repeat
    from staged where ts is not null
)
where not is_repeat group by all;

create view stepped as
with by_day as (
    select series, day, min(minutes) as minutes from gaps where times >= 12 group by all
), common as (
    select series, minutes, sum(times) as total from gaps group by series, minutes
    qualify 5 * total > max(total) over (partition by series)
), by_series as (
    select series, min(minutes) as minutes from common group by all
)
select staged.*, coalesce(
    step_minutes, by_day.minutes, by_series.minutes, (select mode(minutes) from by_series)
) as step
from staged left join by_day using (series, day) left join by_series using (series)
"""

# A register that dips and comes back, or leaps and comes back, has not measured the difference.
RISES = """
create view measured as
with different as (
    select * from stepped where reason is null
    qualify row_number() over (partition by series, ts, kwh order by position) = 1
), compared as (
    select *,
        round((epoch(ts) - epoch(lag(ts) over meter)) / 60) as gap,
        lag(kwh) over meter as previous,
        lag(kwh, 2) over meter as before_previous,
        lead(kwh) over meter as following,
        max(kwh) over (meter rows between unbounded preceding and 1 preceding) as peak,
        export_kwh - lag(export_kwh) over meter as export_rise,
        heat_kwh - lag(heat_kwh) over meter as heat_rise,
        coalesce(export_kwh, lag(export_kwh) over meter) is not null as has_export
    from different window meter as (partition by series order by ts, position)
)
select * replace (
    {sign} * (kwh - previous) - coalesce(export_rise, 0) as kwh,
    if(heat_rise >= 0, round(heat_rise, 9), null) as heat_kwh,
    case
        when gap <> step then format('the register''s last reading was {{}} minutes before, so the '
            'rise to {{}} belongs to no one interval', gap::bigint, kwh)
        when kwh < previous then format('the register fell from {{}} to {{}}', previous, kwh)
        when previous < before_previous and kwh >= before_previous
            or previous < peak / 2 and kwh >= peak
            then format('the register came back from {{}} to {{}}', previous, kwh)
        when following < kwh and following >= previous and previous > 0
            then format('the register leapt from {{}} to {{}} and fell back', previous, kwh)
        when has_export and coalesce(export_rise, -1) < 0
            then 'the export register fell or is missing'
    end as reason,
    'the register does not give the energy of this interval' as summary,
    concat_ws(',', series, ts, kwh, export_kwh) as raw
) from compared where previous is not null
union all by name
select * from stepped where reason is not null
"""

STEP_FAULT = """case
    when step is null then 'one reading does not show the length of its interval (set step_minutes)'
    when step not between 1 and 60
        then format('the readings are {} minutes apart, not 1 to 60', step::bigint)
end"""


def finish_intervals(plan: ReadPlan, staged: Path, out: Path) -> None:
    """Write the rows of `staged` to `out`, each with its interval's start, step and energy."""
    series = [f'"{name}"' for name in plan.table.key if name != "ts"] or ["''"]
    with open_engine(staged.parent) as engine:
        engine.execute("set threads = 4")  # each thread needs its own share of the memory
        # As a glob, a folder with brackets in its name would match nothing.
        engine.read_parquet(glob.escape(str(staged)), file_row_number=True).select(
            f"*, file_row_number as position, concat_ws(',', {', '.join(series)}) as series, "
            "epoch_us(ts) // 86400000000 as day"
        ).create_view("staged")
        stated = "create view stepped as select *, step_minutes as step from staged"
        engine.execute(STEPS if plan.must_find_step else stated)
        rises = RISES.format(sign=-1 if plan.form.negative_demand else 1)
        engine.execute(rises if plan.form.cumulative else "create view measured as from stepped")
        engine.sql(_final_query(plan)).to_parquet(str(out))


def _final_query(plan: ReadPlan) -> str:
    columns = {name: f'"{name}"' for name in plan.table.schema.names}
    step_fault = STEP_FAULT if plan.needs_step else "null::varchar"
    if plan.form.stamp == "end" and "end" not in plan.roles:
        columns["ts"] = "ts - to_minutes(coalesce(step, 0)::bigint)"
    if "kwh" in columns:
        columns["kwh"] = "round(kwh * step / 60, 9)" if plan.is_power else "round(kwh, 9)"
    if "channel" in columns:
        columns["kwh"] = f"if(channel = 'export', abs({columns['kwh']}), {columns['kwh']})"
    if "step_minutes" in columns:
        columns["step_minutes"] = "if(step between 1 and 60, step, null)::integer"
    typed = ", ".join(f'{value} as "{name}"' for name, value in columns.items())
    unusable = QuarantineCause.UNUSABLE.name
    return f"""
        select {typed}, source_row,
            case when step_fault is not null then '{unusable}'
                when fault is not null then coalesce(cause, '{unusable}') end as cause,
            if(fault is null, null, coalesce(step_fault, summary)) as summary,
            fault as reason,
            if(fault is null, null, coalesce(raw, concat_ws(',', {", ".join(columns)}))) as raw
        from (
            select *, if(ts is null, null, {step_fault}) as step_fault,
                coalesce(step_fault, reason) as fault
            from measured
        ) order by position
    """
