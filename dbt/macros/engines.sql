{#- All the SQL that differs between engines. -#}

{#- Whole minutes since 1970. -#}
{% macro to_minutes(instant) -%}
    {{ return(adapter.dispatch('to_minutes')(instant)) }}
{%- endmacro %}

{% macro duckdb__to_minutes(instant) -%}
    (epoch_us({{ instant }}) // 60000000)
{%- endmacro %}

{#- One row for each whole number from `first` to `last`, both included. -#}
{% macro each_between(first, last) -%}
    {{ return(adapter.dispatch('each_between')(first, last)) }}
{%- endmacro %}

{% macro duckdb__each_between(first, last) -%}
    unnest(generate_series({{ first }}, {{ last }}))
{%- endmacro %}

{#- From two lists in the same order: 50 slots in period order, null where there is no value. -#}
{% macro period_slots(periods, values) -%}
    {{ return(adapter.dispatch('period_slots')(periods, values)) }}
{%- endmacro %}

{% macro duckdb__period_slots(periods, values) -%}
    list_transform(
        generate_series(1, 50), lambda slot: {{ values }}[list_position({{ periods }}, slot)]
    )
{%- endmacro %}
