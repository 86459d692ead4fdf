with latest as (
    {{ latest_revision(source('raw', 'requirements'), ['event_id', 'unit_id', 'ts']) }}
)

select
    event_id,
    unit_id,
    ts,
    kw,
    revenue_per_kwh
from latest
