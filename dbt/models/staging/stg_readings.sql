with needed as (
    select readings.*
    from {{ ref('stg_sent_readings') }} as readings
    inner join {{ ref('irregular_units') }} as stale on readings.unit_id = stale.unit_id
    where readings.start_minute between stale.from_minute and stale.to_minute - 1
),

latest as (
    {{ latest_reading('needed') }}
)

select
    unit_id,
    export_meter,
    start_minute,
    step_minutes,
    kwh,
    is_estimated,
    is_net,
    load_id
from latest
