{#- Some partitions, whole: the days of each unit's span from `rebuilt`, and all else as it was.
    By default they are those of this batch's new readings. -#}
{% macro with_kept_days(rebuilt, built, columns, spans=none, partitions=none) -%}
    {% set spans = spans or ref('stale_units') %}
    {% set listed %}{% for column in columns %}, mart.{{ column }}{% endfor %}{% endset %}
    select
        whole.*,
        stale.shard,
        stale.range_start
    from (
        select mart.unit_id, mart.local_date {{ listed }}
        from {{ rebuilt }} as mart
        inner join {{ spans }} as unit on mart.unit_id = unit.unit_id
        where mart.local_date between unit.first_date and unit.last_date
        union all
        select mart.unit_id, mart.local_date {{ listed }}
        from {{ built }} as mart
        left join {{ spans }} as unit on mart.unit_id = unit.unit_id
        where not coalesce(mart.local_date between unit.first_date and unit.last_date, false)
    ) as whole
    inner join {{ source('raw', 'meters') }} as meters on whole.unit_id = meters.unit_id
    inner join {{ source('raw', 'days') }} as days on whole.local_date = days.local_date
    inner join {{ partitions or source('raw', 'stale_partitions') }} as stale
        on meters.shard = stale.shard and days.range_start = stale.range_start
{%- endmacro %}
