name: flexcast
profile: flexcast
require-dbt-version: ">=1.11.0"

flags:
  send_anonymous_usage_stats: false

models:
  flexcast:
    +materialized: view
    marts:
      +materialized: table
      +post-hook: "{{ export_to_lake() }}"
      # On Spark a table is its Parquet files. DuckDB ignores this.
      +file_format: parquet
