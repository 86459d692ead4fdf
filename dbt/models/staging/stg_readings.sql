with readings as (
    select
        *,
        {{ to_minutes('ts') }} as start_minute
    from {{ source('raw', 'readings') }}
),

needed as (
    select readings.*
    from readings
    inner join {{ ref('stale_units') }} as stale on readings.unit_id = stale.unit_id
    where readings.start_minute between stale.from_minute and stale.to_minute - 1
),

latest as (
    {{ latest_revision('needed', ['unit_id', 'start_minute']) }}
)

select
    unit_id,
    ts,
    start_minute,
    step_minutes,
    kwh,
    coalesce(is_estimated, false) as is_estimated,
    indoor_c,
    heat_kwh,
    load_id
from latest
