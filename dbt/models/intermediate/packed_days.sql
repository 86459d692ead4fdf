{% set is_estimated -%}
    case when (known_bits & {{ bit('nth') }}) != 0 then (estimated_bits & {{ bit('nth') }}) != 0 end
{%- endset %}

with listed as (
    {{ listed_by_day(ref('half_hours')) }}
    union all
    select sent.*
    from {{ ref('sent_days') }} as sent
    left join {{ ref('irregular_units') }} as irregular on sent.unit_id = irregular.unit_id
    where irregular.unit_id is null
)

select
    unit_id,
    local_date,
    periods,
    {{ in_period_order('kwh_list', 'period_list') }} as kwh,
    case when estimated_bits is not null then {{ by_period(is_estimated) }} end as is_estimated,
    known_periods,
    cast(coalesce(bit_count(estimated_bits), 0) as bigint) as estimated_periods,
    total_kwh,
    gross_kwh,
    swing_kwh,
    spread_kwh,
    evening_kwh,
    load_id
from listed
