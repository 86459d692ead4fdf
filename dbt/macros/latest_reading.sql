{#- The current reading for each start. Net and import readings replace one another, and an
    estimate never replaces an actual reading. -#}
{% macro latest_reading(relation) -%}
    select *
    from (
        select
            *,
            row_number() over (
                partition by unit_id, export_meter, start_minute
                order by is_stand_in, is_estimated, load_id desc, is_net desc, source_row desc
            ) as revision
        from {{ relation }}
    ) as revisions
    where revision = 1
{%- endmacro %}

{#- Among readings of one time at different steps: an actual, then the latest, then the finest. -#}
{% macro preference(is_estimated, load_id) -%}
    (case when {{ is_estimated }} then 0 else 1e12 end + {{ load_id }} * 100 - step_minutes)
{%- endmacro %}
