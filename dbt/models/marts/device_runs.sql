with latest as (
    {{ latest_revision(source('raw', 'runs'), ['unit_id', 'start']) }}
)

select
    unit_id,
    start as start_ts,
    {{ adapter.quote('end') }} as end_ts,
    kwh
from latest
