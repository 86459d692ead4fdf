with latest as (
    {{ latest_revision(source('raw', 'weather'), ['location', 'ts', 'issued_at']) }}
)

select
    location,
    ts,
    issued_at,
    {{ var('weather_variables') | join(', ') }}
from latest
