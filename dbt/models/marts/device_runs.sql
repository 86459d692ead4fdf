{{ config(partition_by=['shard', 'range_start']) }}

with latest as (
    {{ latest_revision(source('raw', 'runs'), ['unit_id', 'start']) }}
),

periods as (
    select * from {{ ref('settlement_periods') }}
),

stale as (
    select * from {{ source('raw', 'stale_run_partitions') }}
)

select
    latest.unit_id,
    latest.start as start_ts,
    latest.{{ quoted('end') }} as end_ts,
    latest.kwh,
    stale.shard,
    stale.range_start
from latest
inner join periods on {{ half_hour_of(to_minutes('latest.start')) }} = periods.half_hour
inner join stale on periods.range_start = stale.range_start
