with readings as (
    select * from {{ ref('stg_readings') }}
),

spread as (
    select
        *,
        {{ each_between(
            half_hour_of('start_minute'), half_hour_of('start_minute + step_minutes - 1')
        ) }} as half_hour
    from readings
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
        shard,
        half_hour,
        sum(kwh * (overlap_minutes / step_minutes)) as kwh,
        bool_or(is_estimated) as is_estimated,
        max(load_id) as load_id,
        max(load_id) * 100 - step_minutes as preference
    from overlaps_by_reading
    group by unit_id, shard, half_hour, step_minutes
    having sum(overlap_minutes) = 30
)

-- The same time sent again at another step replaces it, and is not added to it.
select
    unit_id,
    shard,
    half_hour,
    max_by(kwh, preference) as kwh,
    max_by(is_estimated, preference) as is_estimated,
    max(load_id) as load_id
from covered
group by unit_id, shard, half_hour
