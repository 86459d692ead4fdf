with listed as (
    {{ listed_by_day(ref('half_hours')) }}
    union all
    select sent.*
    from {{ ref('sent_days') }} as sent
    left join {{ ref('irregular_units') }} as irregular on sent.unit_id = irregular.unit_id
    where irregular.unit_id is null
),

located as (
    select
        *,
        {{ period_positions('period_list') }} as positions
    from listed
)

select
    unit_id,
    local_date,
    periods,
    {{ picked('kwh_list', 'positions') }} as kwh,
    case
        when estimated_periods > 0 then {{ picked('is_estimated_list', 'positions') }}
    end as is_estimated,
    known_periods,
    estimated_periods,
    total_kwh,
    gross_kwh,
    swing_kwh,
    spread_kwh,
    evening_kwh,
    load_id
from located
