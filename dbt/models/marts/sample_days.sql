{{ config(partition_by=['shard', 'range_start']) }}

select unit_days.*
from {{ ref('unit_days') }} as unit_days
inner join {{ source('raw', 'sample') }} as sampled on unit_days.unit_id = sampled.unit_id
