with latest as (
    {{ latest_revision(source('raw', 'nominations'), ['unit_id', 'ts']) }}
)

select
    unit_id,
    ts,
    kwh
from latest
