{#- Write a mart as Parquet. One with `meta.is_partitioned` gets a folder for each shard and
    date range, and replaces those partitions of the lake alone. -#}
{% macro export_to_lake() -%}
    {{ return(adapter.dispatch('export_to_lake')(model.config.meta.get('is_partitioned'))) }}
{%- endmacro %}

{% macro duckdb__export_to_lake(is_partitioned) -%}
    {% if is_partitioned -%}
        copy {{ this }} to 'marts/{{ this.identifier }}'
        (format parquet, compression zstd, partition_by (shard, range_start))
    {%- else -%}
        copy {{ this }} to 'marts/{{ this.identifier }}.parquet' (format parquet, compression zstd)
    {%- endif %}
{%- endmacro %}
