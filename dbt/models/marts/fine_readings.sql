{{ config(partition_by=['shard', 'range_start']) }}

with fine_units as (
    select distinct unit_id
    from {{ source('raw', 'readings') }}
    where step_minutes < 30 or indoor_c is not null or heat_kwh is not null
),

-- Narrowed by unit first, which spares a second pass over every half-hourly meter.
candidates as (
    select
        *,
        {{ half_hour_of(to_minutes('ts')) }} as half_hour
    from {{ source('raw', 'readings') }}
    where unit_id in (select fine_units.unit_id from fine_units)
),

latest as (
    {{ latest_revision('candidates', ['unit_id', 'ts']) }}
),

rebuilt as (
    select
        latest.unit_id,
        periods.local_date,
        latest.ts,
        latest.step_minutes,
        latest.kwh,
        coalesce(latest.is_estimated, false) as is_estimated,
        latest.indoor_c,
        latest.heat_kwh,
        latest.load_id
    from latest
    inner join {{ ref('settlement_periods') }} as periods on latest.half_hour = periods.half_hour
    where latest.step_minutes < 30 or latest.indoor_c is not null or latest.heat_kwh is not null
)

{{ with_kept_days(
    'rebuilt',
    source('raw', 'built_fine_readings'),
    ['ts', 'step_minutes', 'kwh', 'is_estimated', 'indoor_c', 'heat_kwh', 'load_id'],
) }}
