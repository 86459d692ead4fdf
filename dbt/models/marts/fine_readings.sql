{{ config(meta={'is_partitioned': true}) }}

with readings as (
    select * from {{ ref('stg_readings') }}
    where step_minutes < 30 or indoor_c is not null or heat_kwh is not null
),

periods as (
    select * from {{ ref('settlement_periods') }}
),

stale as (
    select * from {{ source('raw', 'stale_partitions') }}
)

select
    readings.unit_id,
    readings.shard,
    periods.range_start,
    periods.local_date,
    readings.ts,
    readings.step_minutes,
    readings.kwh,
    readings.is_estimated,
    readings.indoor_c,
    readings.heat_kwh,
    readings.load_id
from readings
inner join periods on {{ half_hour_of('readings.start_minute') }} = periods.half_hour
inner join stale on readings.shard = stale.shard and periods.range_start = stale.range_start
