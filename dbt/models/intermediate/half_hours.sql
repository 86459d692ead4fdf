with readings as (
    select
        unit_id,
        start_minute,
        step_minutes,
        kwh,
        is_estimated,
        load_id
    from {{ ref('stg_readings') }}
),

-- Most meters are half-hourly already, and skip the work below.
resampled_units as (
    select distinct unit_id
    from readings
    where step_minutes != 30 or start_minute % 30 != 0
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
        least(start_minute + step_minutes, half_hour * 30 + 30)
        - greatest(start_minute, half_hour * 30) as overlap_minutes
    from spread
),

-- A half hour that its readings cover only in part is missing, not low.
covered as (
    select
        unit_id,
        half_hour,
        sum(kwh * (overlap_minutes / step_minutes)) as kwh,
        bool_or(is_estimated) as is_estimated,
        max(load_id) as load_id,
        max(load_id) * 100 - step_minutes as preference
    from overlaps_by_reading
    group by unit_id, half_hour, step_minutes
    having sum(overlap_minutes) = 30
)

-- The same time sent again at another step replaces it, and is not added to it.
select
    unit_id,
    half_hour,
    max_by(kwh, preference) as kwh,
    max_by(is_estimated, preference) as is_estimated,
    max(load_id) as load_id
from covered
group by unit_id, half_hour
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
