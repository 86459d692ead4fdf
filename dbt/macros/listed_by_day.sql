{#- A row for each unit and local day in `relation`, with lists of its half hours in no set order,
    and a bit for each one that is known and each that is estimated.
    A day `is_plain` if each of its rows meets `condition`, and has a half hour to itself. -#}
{% macro listed_by_day(relation, condition='true') -%}
    select
        own.unit_id,
        periods.local_date,
        periods.periods,
        array_agg(cast(periods.period as tinyint)) as period_list,
        array_agg(own.kwh) as kwh_list,
        bit_or({{ bit('periods.period') }}) as known_bits,
        bit_or(case when own.is_estimated then {{ bit('periods.period') }} end) as estimated_bits,
        count(*) as known_periods,
        sum(own.kwh) as total_kwh,
        sum(abs(own.kwh)) as gross_kwh,
        max(own.kwh) - min(own.kwh) as swing_kwh,
        stddev_pop(own.kwh) as spread_kwh,
        avg(case when periods.clock_slot * {{ var('period_minutes') }} >= 18 * 60 then own.kwh end)
            as evening_kwh,
        max(own.load_id) as load_id,
        bool_and({{ condition }}) and count(*) = bit_count(bit_or({{ bit('periods.period') }}))
            as is_plain
    from {{ relation }} as own
    inner join {{ ref('settlement_periods') }} as periods on own.half_hour = periods.half_hour
    group by own.unit_id, periods.local_date, periods.periods
{%- endmacro %}
