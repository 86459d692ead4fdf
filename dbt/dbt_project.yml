name: flexcast
profile: flexcast
require-dbt-version: ">=1.11.0"

flags:
  send_anonymous_usage_stats: false

# flexcast runs a copy of this project, in which each of these has the workspace's own value.
vars:
  period_minutes: 30
  clock_slots: 48
  max_periods: 50
  max_filled_periods: 2
  profile_days: 59
  weather_variables: ["temp_c", "ghi_w_m2", "cloud_pct", "wind_m_s"]
  reading_lag_days: 2

on-run-start: "{{ attach_inputs() }}"

models:
  flexcast:
    +materialized: view
    # Several models read each of these, so flexcast's own builds on DuckDB make them tables.
    intermediate:
      stale_units: &shared {+materialized: "{{ var('shared_as', 'view') }}"}
      sent_days: *shared
    marts:
      +materialized: table
      +post-hook: "{{ export_to_lake() }}"
      # On Spark a table is its Parquet files. DuckDB ignores this.
      +file_format: parquet
      features:
        +contract: {enforced: true}
