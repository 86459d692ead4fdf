with events as (
    select * from {{ ref('stg_events') }}
),

periods as (
    select * from {{ ref('settlement_periods') }}
)

select
    events.*,
    opening.local_date as first_date,
    closing.local_date as last_date
from events
left join periods as opening
    on {{ half_hour_of(to_minutes('events.start_ts')) }} = opening.half_hour
left join periods as closing
    on {{ half_hour_of(to_minutes('events.end_ts') ~ ' - 1') }} = closing.half_hour
