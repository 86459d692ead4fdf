"""Infer unstated steps, difference cumulative registers, and resample irregular samples.

These steps sort each unit's rows, so DuckDB does them, spilling to disk past its memory limit.
"""

from collections import Counter
from pathlib import Path

from pipelines.ingest.engine import FEW_THREADS, open_engine, read_parquet
from pipelines.ingest.read.plan import ReadPlan

# The step is the shortest gap between readings that is common, since missing readings only make
# gaps longer. A run of 12 equal gaps has a step of its own, as when a meter is replaced.
STEPS = """
with gaps as (
    select series, ts, round(abs(epoch(ts - {neighbour}(ts) over meter)) / 60) as gap,
        row_number() over meter as place from (select distinct series, ts from rows)
    window meter as (partition by series order by ts)
), runs as (
    select *, if(count(*) over (partition by series, gap, run) >= 12, gap, null) as steady from (
        select *, place - row_number() over (partition by series, gap order by ts) as run from gaps)
), nearby as (
    select series, ts, coalesce(steady, least(
        lag(steady ignore nulls) over meter, lead(steady ignore nulls) over meter)) as minutes
    from runs window meter as (partition by series order by ts)
), by_series as (
    select series, min(gap) as minutes from (
        select series, gap from gaps where gap is not null group by series, gap
        qualify 5 * count(*) > max(count(*)) over (partition by series)) group by all
)
select rows.* replace (coalesce(
    step_minutes, nearby.minutes, by_series.minutes, (select mode(minutes) from by_series)
) as step_minutes) from rows left join nearby using (series, ts) left join by_series using (series)
"""

# A register that dips and comes back, or leaps and comes back, has not measured the difference.
# Nor has one that rests at zero, unless it is small enough to be one that starts again each day.
REGISTER_FAULT = """case
    when ({now} is null) <> ({last} is null) then 'a register is missing'
    when {now} < {last} then format('the register fell from {{}} to {{}}', {last}, {now})
    when {last} < lag({now}, 2) over meter and {now} >= lag({now}, 2) over meter
        or {last} < greatest(max({now}) over past / 2, max({now}) over past - 5)
            and {now} >= max({now}) over past
        or {last} = 0 and {now} > 200
        then format('the register came back from {{}} to {{}}', {last}, {now})
    when {now} = 0 and (lag(nullif({now}, 0) ignore nulls) over meter
        >= 200 or lead(nullif({now}, 0) ignore nulls) over meter
        >= lag(nullif({now}, 0) ignore nulls) over meter) then 'the register has dropped to zero'
    when lead({now}) over meter < {now} and lead({now}) over meter >= {last} and {last} > 0
        then format('the register leapt from {{}} to {{}} and fell back', {last}, {now})
end"""
DISTINCT_SAMPLES = """
select *, min([{values}]) over moment < max([{values}]) over moment as differs
from rows where reason is null window moment as (partition by series, ts)
qualify row_number() over (moment order by position) = 1
union all by name from rows where reason is not null
"""
DIFFERENCED = """
select * replace ({rises}, coalesce(
    if(differs or lag(differs) over meter, 'the register has two values for one time', null),
    if({is_gap}, format('the register''s last reading was {{}} minutes before, so the rise belongs '
        'to no one interval', round(epoch(ts - lag(ts) over meter) / 60)::bigint), null), {faults}
) as reason, 'the register does not give the energy of this interval' as summary,
    concat_ws(',', series, ts, kwh) as raw), lag(ts) over meter as since
from rows where rows.reason is null window meter as (partition by series order by ts),
    past as (meter rows between unbounded preceding and 1 preceding)
qualify since is not null
union all by name from rows where reason is not null
"""
# A sensor reports when its power changes, so each sample holds until the next.
HELD = """
select * replace (next as ts, kwh * epoch(next - ts) / 3600 as kwh, coalesce(reason, if(
    epoch(next - ts) > 3600 and kwh <> 0, 'no sample follows for over an hour', null
), if(differs, 'the file has another value for the same time', null)) as reason), ts as since
from (select *, lead(ts) over (partition by series order by ts) as next from rows)
where next is not null or reason is not null
"""
RESAMPLED = """
with shares as (
    select *, epoch(since) as opens, epoch(ts) as closes,
        unnest(range(floor(opens / {step})::bigint * {step}, ceil(closes)::bigint, {step})) as slot
    from rows where reason is null and since < ts
), timed as (select *, least(closes, slot + {step}) - greatest(opens, slot) as seconds from shares)
select {series}, to_timestamp(slot) as ts, sum(kwh * seconds / (closes - opens)) as kwh,
    {others} {step} / 60 as step_minutes, min(source_row) as source_row, min(position) as position,
    if(sum(seconds) < {step} - 0.01, 'the samples cover only part of this interval', null) as reason
from timed group by {series}, slot union all by name from rows where reason is not null
"""
EXTRAS = """sum(heat_kwh * seconds / (closes - opens)) as heat_kwh, avg(indoor_c) as indoor_c,
    bool_or(is_estimated) as is_estimated,"""
FINISHED = """
select {typed}, source_row, if(fault is null, null, coalesce(cause, 'UNUSABLE')) as cause,
    if(fault is null, null, coalesce(summary, fault)) as summary, fault as reason,
    if(fault is null, null, raw) as raw
from (select *, case when ts is null or {is_sampled} then reason
    when step_minutes is null then 'one reading does not show its interval (set step_minutes)'
    when step_minutes not between 1 and 60
        then format('the readings are {{}} minutes apart, not 1 to 60', step_minutes::bigint)
    else reason end as fault from rows) order by position, ts
"""


def finish_intervals(plan: ReadPlan, staged: Path, out: Path) -> Counter[str]:
    """Write each row to `out` with its start, step and energy, and count the repeated samples."""
    keys = [*plan.table.key, *["tariff"] * plan.has_tariffs]
    series = ", ".join(f'"{name}"' for name in keys if name != "ts") or "''"
    has_step = plan.is_sampled or plan.form.step_minutes or "end" in plan.roles
    neighbour = "lag" if plan.form.stamp == "end" else "lead"
    steps = [] if has_step else [STEPS.format(neighbour=neighbour)]
    if has_samples := plan.form.cumulative or plan.is_sampled:
        values = ", ".join(f'"{r}"' for r in plan.energy_roles) if plan.form.cumulative else "kwh"
        steps.append(DISTINCT_SAMPLES.format(values=values))
        steps.append(_differenced(plan) if plan.form.cumulative else HELD)
    others, seconds = EXTRAS * (plan.table.name == "readings"), plan.period_us // 10**6
    steps += [RESAMPLED.format(series=series, step=seconds, others=others)] * plan.is_sampled
    with open_engine(staged.parent).execute(FEW_THREADS) as engine:
        read_parquet(engine, [staged]).select(
            f"*, file_row_number as position, concat_ws(',', {series}) as series"
        ).create_view("step_0")
        for number, step in enumerate([*steps, _final_query(plan)]):
            sql = f"with rows as not materialized (from step_{number}) from ({step})"
            engine.execute(f"create view step_{number + 1} as {sql}")
        engine.sql(f"from step_{len(steps) + 1}").to_parquet(str(out))
        repeats = "select count(*) - count(distinct (series, ts)) from step_0 where reason is null"
        return Counter(repeated=engine.sql(repeats).fetchall()[0][0] if has_samples else 0)


def _differenced(plan: ReadPlan) -> str:
    roles, sign = plan.energy_roles, -1 if plan.form.negative_demand else 1
    signs = {r: -1 if r.startswith("export") and "kwh" in roles else sign for r in roles}
    pairs = {role: {"now": f'"{role}"', "last": f'lag("{role}") over meter'} for role in roles}
    kwh = " + ".join("{} * coalesce({now} - {last}, 0)".format(signs[r], **pairs[r]) for r in roles)
    heat = "if({0} >= 0, round({0}, 9), null)".format("heat_kwh - lag(heat_kwh) over meter")
    gap = "epoch(ts - lag(ts) over meter) / 60"
    # A sensor is silent while its register is still, so a long silence with little rise is sound.
    is_silent = f"{gap} > 60 and abs({kwh}) > 0.11"
    is_gap = is_silent if plan.is_sampled else f"round({gap}) <> step_minutes"
    rises = f"{kwh} as kwh" + f", {heat} as heat_kwh" * ("heat_kwh" in plan.roles)
    faults = ", ".join(REGISTER_FAULT.format(**pair) for pair in pairs.values())
    return DIFFERENCED.format(rises=rises, faults=faults, is_gap=is_gap)


def _final_query(plan: ReadPlan) -> str:
    names = [*plan.table.schema.names, *["tariff"] * plan.has_tariffs]
    columns = {name: f'"{name}"' for name in names}
    if plan.form.stamp == "end" and "end" not in plan.roles and not plan.is_sampled:
        columns["ts"] = "ts - to_minutes(coalesce(step_minutes, 0)::bigint)"
    if "kwh" in columns:
        is_mean = plan.is_power and not plan.is_sampled
        columns["kwh"] = f"round(kwh{' * step_minutes / 60' * is_mean}, 9)"
    if "channel" in columns:
        columns["kwh"] = f"if(channel = 'export', abs({columns['kwh']}), {columns['kwh']})"
    if "step_minutes" in columns:
        columns["step_minutes"] = "if(step_minutes between 1 and 60, step_minutes, null)::integer"
    typed = ", ".join(f'{value} as "{name}"' for name, value in columns.items())
    return FINISHED.format(typed=typed, is_sampled=plan.is_sampled)
