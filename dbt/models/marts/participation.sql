with latest as (
    {{ latest_revision(source('raw', 'participation'), ['event_id', 'unit_id']) }}
)

select
    event_id,
    unit_id,
    coalesce(is_withdrawn, false) as is_withdrawn
from latest
