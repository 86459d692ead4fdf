{#- Each row of `relation` with rolling means, over its own day and the earlier days of its `key`.
    `means` gives each new column's value and the days in which a day's weight halves. A null
    passes its weight to the other days. Means are rounded, so that every build gives the same.

    Weights that grow with the day give the same mean as weights that fade with age, so a window
    will do. They would soon overflow, so days are counted within eras, and the last days of an era
    are repeated before the next. A half life under 0.3 days would need shorter eras.

    A window is slow, so rows may first be `summed_by` a column that holds the date to count them
    on. They keep their own days' weights, and only `key` and `local_date` of their columns. -#}
{% macro rolled(relation, key, means, summed_by=none) -%}
    {% set era_days, reach = 256, var('profile_days') - 1 %}
    {% set day = to_minutes('cast(local_date as timestamp)') ~ ' / 1440' %}
    {% set era_day = 'cast(' ~ day ~ ' - ' ~ era_days ~ ' * era as int)' %}
    {% set keys, sum = key | join(', '), 'sum' if summed_by else '' %}
    select *
    from (
        select
            *
            {% for name in means %}
                , round(sum({{ name }}_sum) over past / sum({{ name }}_weight) over past, 9)
                    as {{ name }}
            {% endfor %}
        from (
            select
                {{ keys ~ ', era, ' ~ summed_by ~ ' as local_date' if summed_by else '*' }}
                {% for name, (value, half_life_days) in means.items() %}
                    {% set weight = 'pow(2, cast(era_day as double) / ' ~ half_life_days ~ ')' %}
                    , {{ sum }}({{ value }} * {{ weight }}) as {{ name }}_sum
                    , {{ sum }}(case when {{ value }} is not null then {{ weight }} end)
                        as {{ name }}_weight
                {% endfor %}
            from (
                select *, {{ era_day }} as era_day
                from (
                    select *, {{ each_between(
                        'cast(floor(' ~ day ~ ' / ' ~ era_days ~ ') as int)',
                        'cast(floor((' ~ day ~ ' + ' ~ reach ~ ') / ' ~ era_days ~ ') as int)'
                    ) }} as era
                    from {{ relation }}
                ) as repeated
            ) as counted
            {% if summed_by %}group by {{ keys }}, era, {{ summed_by }}{% endif %}
        ) as weighted
        window past as (
            partition by {{ keys }}, era
            order by {{ era_day }} range between {{ reach }} preceding and current row
        )
    ) as with_means
    where {{ era_day }} >= 0
{%- endmacro %}
