with latest as (
    {{ latest_revision(source('raw', 'readings'), ['unit_id', 'ts']) }}
)

select
    unit_id,
    shard,
    ts,
    {{ to_minutes('ts') }} as start_minute,
    step_minutes,
    kwh,
    coalesce(is_estimated, false) as is_estimated,
    indoor_c,
    heat_kwh,
    load_id
from latest
