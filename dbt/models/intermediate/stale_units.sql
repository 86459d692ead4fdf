{% set period = var('period_minutes') %}

with periods as (
    select * from {{ ref('settlement_periods') }}
),

spans as (
    select
        unit_id,
        min({{ to_minutes('ts') }}) as first_minute,
        max({{ to_minutes('ts') }} + step_minutes - 1) as last_minute
    from {{ source('raw', 'new_readings') }}
    group by unit_id
)

select
    spans.unit_id,
    opening.local_date as first_date,
    closing.local_date as last_date,
    -- A reading that began in the hour before may run into the first day.
    {{ period }} * (opening.half_hour - opening.period + 1) - 59 as from_minute,
    {{ period }} * (closing.half_hour - closing.period + 1 + closing.periods) as to_minute
from spans
inner join periods as opening on {{ half_hour_of('spans.first_minute') }} = opening.half_hour
inner join periods as closing on {{ half_hour_of('spans.last_minute') }} = closing.half_hour
