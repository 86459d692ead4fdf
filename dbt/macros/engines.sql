{#- All the SQL that differs between engines. -#}

{% macro by_engine(duckdb, spark) -%}
    {{ return(spark if target.type == 'spark' else duckdb) }}
{%- endmacro %}

{#- How many whole times one number goes into another. Neither is negative. -#}
{% macro quotient(number, divisor) -%}
    (({{ number }}) {{ by_engine('//', 'div') }} {{ divisor }})
{%- endmacro %}

{#- Whole minutes since 1970. -#}
{% macro to_minutes(instant) -%}
    {{ quotient(by_engine('epoch_us', 'unix_micros') ~ '(' ~ instant ~ ')', 60000000) }}
{%- endmacro %}

{#- A 64-bit number with only the bit at `place` set. -#}
{% macro bit(place) -%}
    {{ by_engine('(cast(1 as bigint) << ({}))', 'shiftleft(1L, cast({} as int))').format(place) }}
{%- endmacro %}

{#- A 64-bit hash of some columns. DuckDB's is hashed twice, or like changes to two rows could
    cancel in an exclusive or. -#}
{% macro row_hash(columns) -%}
    {{ by_engine('cast(hash(hash({})) >> 1 as bigint)', 'xxhash64({})').format(columns) }}
{%- endmacro %}

{#- One row for each whole number from `first` to `last`, both included. -#}
{% macro each_between(first, last) -%}
    {{ by_engine('unnest(generate_series', 'explode(sequence') }}({{ first }}, {{ last }}))
{%- endmacro %}

{#- A list of 50, with each period's number in place of the word `nth` in `expression`. -#}
{% macro by_period(expression) -%}
    {{ by_engine('list_value', 'array') }}(
        {%- for period in range(1, var('max_periods') + 1) %}
            {{ expression.replace('nth', period | string) }}{{ ',' if not loop.last }}
        {%- endfor %}
    )
{%- endmacro %}

{#- A list of 50 that has each of `values` at its place in `periods`, and nulls elsewhere. -#}
{% macro in_period_order(values, periods) -%}
    {% if target.type == 'spark' -%}
        transform(
            sequence(1, {{ var('max_periods') }}),
            slot -> {{ item(values, 'nullif(array_position(' ~ periods ~ ', slot), 0)') }}
        )
    {%- else -%}
        case
            -- Most days are whole, and in order already.
            when {{ periods }} = cast(generate_series(1, {{ var('clock_slots') }}) as tinyint[])
                then list_resize({{ values }}, {{ var('max_periods') }})
            else list_select(
                {{ values }}, {{ by_period('coalesce(list_position(' ~ periods ~ ', nth), 0)') }}
            )
        end
    {%- endif %}
{%- endmacro %}

{#- A list's value at one position, counted from 1. -#}
{% macro item(values, position) -%}
    {{ by_engine('{}[{}]', 'element_at({}, cast({} as int))').format(values, position) }}
{%- endmacro %}

{#- The day of the week, from 0 for Monday. -#}
{% macro day_of_week(day) -%}
    {{ by_engine('(isodow({}) - 1)', 'weekday({})').format(day) }}
{%- endmacro %}

{#- Make views of the Parquet folders in `inputs` that the engine cannot find by itself. On DuckDB
    those are the marts of an earlier build, since sources have an `external_location`. -#}
{% macro attach_inputs() -%}
    {% if execute and target.type == 'spark' %}
        {% do run_query('create schema if not exists raw') %}
        {% for table in graph.sources.values() %}
            {% do run_query(
                'create view raw.{0} as select * from parquet.`inputs/{0}`'.format(table.name)
            ) %}
        {% endfor %}
    {% elif execute %}
        {% set found = run_query(
            "select distinct split_part(file, '/', 3) from glob('inputs/marts/**/*.parquet')"
        ) %}
        {% for mart in found.columns[0].values() %}
            {% do run_query(
                'create view if not exists ' ~ adapter.quote(mart)
                ~ " as from read_parquet('inputs/marts/" ~ mart ~ "/**/*.parquet', union_by_name = true)"
            ) %}
        {% endfor %}
    {% endif %}
{%- endmacro %}

{#- A name that is also a keyword. -#}
{% macro quoted(name) -%}
    {{ return(adapter.quote(name)) }}
{%- endmacro %}
