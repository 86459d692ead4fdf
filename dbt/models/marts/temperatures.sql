with latest as (
    {{ latest_revision(source('raw', 'weather'), ['location', 'ts', 'issued_at']) }}
)

select
    location,
    ts,
    issued_at,
    temp_c
from latest
