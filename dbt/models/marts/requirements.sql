select
    event_id,
    unit_id,
    ts,
    kw,
    revenue_per_kwh
from {{ source('raw', 'requirements') }}
