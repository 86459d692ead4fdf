{% set period = var('period_minutes') %}

with needed as (
    select
        readings.*,
        {{ half_hour_of('readings.start_minute') }} as half_hour
    from {{ ref('stg_sent_readings') }} as readings
    inner join {{ ref('stale_units') }} as stale on readings.unit_id = stale.unit_id
    where readings.start_minute between stale.from_minute and stale.to_minute - 1
)

{{ listed_by_day(
    'needed', 'own.step_minutes = ' ~ period ~ ' and own.start_minute % ' ~ period ~ ' = 0'
) }}
