{{ config(partition_by=['shard', 'range_start']) }}

select
    local_date,
    round(sum(gross_kwh), 6) as gross_kwh,
    bit_xor(
        {{ row_hash('unit_id, known_periods, estimated_periods, round(total_kwh, 6), load_id') }}
    ) as hash,
    shard,
    range_start
from {{ ref('unit_days') }}
group by shard, range_start, local_date
