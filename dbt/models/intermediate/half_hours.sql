{% set period = var('period_minutes') %}

with readings as (
    select * from {{ ref('stg_readings') }}
),

-- A meter that is half-hourly already and has no export skips the work below.
resampled_units as (
    select unit_id
    from readings
    where step_minutes != {{ period }} or start_minute % {{ period }} != 0
    union distinct
    select home_id as unit_id
    from {{ source('raw', 'export_meters') }}
    where home_id is not null
),

spread as (
    select
        *,
        {{ each_between(
            half_hour_of('start_minute'), half_hour_of('start_minute + step_minutes - 1')
        ) }} as half_hour
    from readings
    where unit_id in (select resampled_units.unit_id from resampled_units)
),

overlaps_by_reading as (
    select
        *,
        least(start_minute + step_minutes, half_hour * {{ period }} + {{ period }})
        - greatest(start_minute, half_hour * {{ period }}) as overlap_minutes
    from spread
),

-- A half hour that its readings cover only in part is missing, not low.
covered as (
    select
        unit_id,
        export_meter,
        half_hour,
        sum(kwh * (overlap_minutes / step_minutes)) as kwh,
        bool_or(is_estimated) as is_estimated,
        bool_or(is_net) as is_net,
        max(load_id) as load_id,
        {{ preference('bool_or(is_estimated)', 'max(load_id)') }} as preference
    from overlaps_by_reading
    group by unit_id, export_meter, half_hour, step_minutes
    having sum(overlap_minutes) = {{ period }}
),

-- The same time sent again at another step replaces it, and is not added to it.
slots as (
    select
        unit_id,
        export_meter,
        half_hour * {{ period }} as start_minute,
        half_hour * {{ period }} as slot_minute,
        max_by(kwh, preference) as kwh,
        max_by(is_estimated, preference) as is_estimated,
        max_by(is_net, preference) as is_net,
        max(load_id) as load_id
    from covered
    group by unit_id, export_meter, half_hour
),

netted as (
    {{ less_export('slots', period) }}
)

select
    unit_id,
    {{ half_hour_of('start_minute') }} as half_hour,
    kwh,
    is_estimated,
    load_id
from netted
union all
select
    readings.unit_id,
    {{ half_hour_of('readings.start_minute') }} as half_hour,
    readings.kwh,
    readings.is_estimated,
    readings.load_id
from readings
left join resampled_units on readings.unit_id = resampled_units.unit_id
where resampled_units.unit_id is null
