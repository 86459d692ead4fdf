{#- The current row for each key: the latest load wins, and within it the last row. -#}
{% macro latest_revision(relation, key) -%}
    select *
    from (
        select
            *,
            row_number() over (
                partition by {{ key | join(', ') }} order by load_id desc, source_row desc
            ) as revision
        from {{ relation }}
    ) as revisions
    where revision = 1
{%- endmacro %}
