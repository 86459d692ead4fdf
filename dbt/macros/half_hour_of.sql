{#- The number of the half hour, counted from 1970, that holds a minute. -#}
{% macro half_hour_of(minute) -%}
    {{ quotient(minute, var('period_minutes')) }}
{%- endmacro %}
