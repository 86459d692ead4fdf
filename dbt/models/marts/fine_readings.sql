{% set period = var('period_minutes') %}

{{ config(partition_by=['shard', 'range_start']) }}

with fine_units as (
    select distinct unit_id
    from {{ source('raw', 'readings') }}
    where step_minutes < {{ period }} or indoor_c is not null or heat_kwh is not null
),

-- Narrowed by unit first, which spares a second pass over every half-hourly meter.
candidates as (
    select * from {{ ref('stg_sent_readings') }}
    where unit_id in (select fine_units.unit_id from fine_units)
),

latest as (
    {{ latest_reading('candidates') }}
),

-- Import and export may have different steps, so they meet minute by minute.
minutes as (
    select
        *,
        {{ each_between('start_minute', 'start_minute + step_minutes - 1') }} as slot_minute
    from latest
    where unit_id in (select homes.home_id from {{ source('raw', 'export_meters') }} as homes)
),

slots as (
    select
        unit_id,
        export_meter,
        start_minute,
        slot_minute,
        kwh,
        is_estimated,
        is_net,
        load_id
    from minutes
    where export_meter is null
    union all
    select
        unit_id,
        export_meter,
        min(start_minute) as start_minute,
        slot_minute,
        max_by(kwh / step_minutes, {{ preference('is_estimated', 'load_id') }}) as kwh,
        bool_and(is_estimated) as is_estimated,
        false as is_net,
        max(load_id) as load_id
    from minutes
    where export_meter is not null
    group by unit_id, export_meter, slot_minute
),

netted as (
    {{ less_export('slots', 1) }}
),

rebuilt as (
    select
        latest.unit_id,
        periods.local_date,
        latest.ts,
        latest.step_minutes,
        coalesce(netted.kwh, latest.kwh) as kwh,
        coalesce(netted.is_estimated, latest.is_estimated) as is_estimated,
        latest.indoor_c,
        latest.heat_kwh,
        coalesce(netted.load_id, latest.load_id) as load_id
    from latest
    inner join {{ ref('settlement_periods') }} as periods
        on {{ half_hour_of('latest.start_minute') }} = periods.half_hour
    left join netted
        on latest.unit_id = netted.unit_id and latest.start_minute = netted.start_minute
    where
        latest.export_meter is null
        and (
            latest.step_minutes < {{ period }}
            or latest.indoor_c is not null
            or latest.heat_kwh is not null
        )
)

{{ with_kept_days(
    'rebuilt',
    source('raw', 'built_fine_readings'),
    ['ts', 'step_minutes', 'kwh', 'is_estimated', 'indoor_c', 'heat_kwh', 'load_id'],
) }}
