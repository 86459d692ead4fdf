with days as (
    select
        *,
        {{ half_hour_of(to_minutes('day_start')) }} as first_half_hour
    from {{ source('raw', 'days') }}
),

numbered as (
    select
        *,
        {{ each_between(1, 'periods') }} as period
    from days
)

select
    local_date,
    range_start,
    periods,
    period,
    first_half_hour + period - 1 as half_hour
from numbered
