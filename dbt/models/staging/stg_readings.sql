with readings as (
    select * from {{ ref('stg_sent_readings') }}
),

needed as (
    select readings.*
    from readings
    inner join {{ ref('stale_units') }} as stale on readings.unit_id = stale.unit_id
    where readings.start_minute between stale.from_minute and stale.to_minute - 1
),

-- Ranking revisions is slow, so it is kept for the units with two readings in one half hour:
-- those with fewer bits than readings, when each half hour of a day sets a bit.
doubled_units as (
    select unit_id
    from needed
    group by unit_id, start_minute - start_minute % 1440
    having
        count(*)
        > bit_count(bit_or({{ bit(half_hour_of('start_minute') ~ ' % ' ~ var('clock_slots')) }}))
),

doubled as (
    select *
    from needed
    where unit_id in (select doubled_units.unit_id from doubled_units)
),

latest as (
    {{ latest_reading('doubled') }}
    union all
    select
        needed.*,
        1 as revision
    from needed
    left join doubled_units on needed.unit_id = doubled_units.unit_id
    where doubled_units.unit_id is null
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
