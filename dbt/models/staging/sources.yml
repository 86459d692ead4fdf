sources:
  - name: raw
    description: >
      The files that flexcast lays out for one build. `readings` and `runs` hold only the raw files that touch the
      partitions to rebuild, which is what makes the large marts incremental.
    config:
      meta:
        external_location: "read_parquet('inputs/{name}/*.parquet', union_by_name = true)"
    tables:
      - name: readings
        description: Every revision of each reading. An export unit's are repeated under its home's id.
        config:
          loaded_at_field: ts
          freshness:
            warn_after: {count: 2, period: day}
            error_after: {count: 7, period: day}
      - name: units
        description: Each declared unit's history, with a row for each span of days.
      - name: substations
        description: The current row of each substation.
      - name: runs
        description: Every revision of each device cycle.
        config:
          loaded_at_field: start
          freshness:
            warn_after: {count: 2, period: day}
      - name: events
        description: The current row of each event.
      - name: participation
        description: Every consent and withdrawal.
      - name: requirements
        description: The current power required in each step of an event.
      - name: nominations
        description: Every revision of each nominated baseline.
      - name: weather
        description: Every revision of each observation and forecast.
        config:
          loaded_at_field: coalesce(issued_at, ts)
          freshness:
            warn_after: {count: 1, period: day}
      - name: prices
        description: The current prices of each market interval.
        config:
          loaded_at_field: ts
          freshness:
            warn_after: {count: 1, period: day}
      - name: meters
        description: Each unit that has sent readings, with its shard and its first day of export.
      - name: sample
        description: The units in the random sample of the portfolio.
      - name: export_meters
        description: >
          Each span of minutes in which a unit is an export meter, or has an export channel of its
          own and so is its own `home_id`.
      - name: days
        description: >
          Each local day within 120 days of any reading, device cycle or event. It has the day's UTC
          start, its number of periods, the first period after any change of the clocks, its forecast
          origin and whether it is a public holiday, so that SQL needs no time zone and no list of
          holidays.
      - name: stale_partitions
        description: The shards and date ranges that new readings have touched, in this batch.
      - name: all_stale_partitions
        description: The same for every batch. A large build runs dbt once for each.
      - name: stale_run_partitions
        description: The date ranges that new device cycles have touched.
      - name: new_readings
        description: >
          The rows that were loaded or unloaded since the last build, and the first and last day
          on which a home's export has changed.
      - name: built_unit_days
        description: The stale partitions of `unit_days`, as the last build left them.
      - name: built_fine_readings
        description: The stale partitions of `fine_readings`, as the last build left them.
      - name: built_unit_lags
        description: Every partition of `unit_lags`, as the last build left it.
      - name: other_unit_days
        description: Every partition of `unit_days` that is not in this batch, as it now stands.
      - name: unit_days_to_total
        description: Those of them that lie in a date range whose totals are stale.
      - name: kept_group_totals
        description: The totals of all other date ranges, from the last build.
      - name: built_events
        description: The events, as the last build left them.
      - name: built_event_units
        description: The units in each event, as the last build left them.
      - name: built_weather_at_origin
        description: Each day's weather, as the last build left it.
      - name: built_weather_profiles
        description: Its profiles, as the last build left them.
      - name: built_units
        description: Units from the last build, so that those known only by older cycles are kept.
