sources:
  - name: raw
    description: >
      What a build is handed. `readings` and `runs` hold only the raw files that touch the
      partitions to rebuild, which is what makes the large marts incremental.
    config:
      meta:
        external_location: "read_parquet('inputs/{name}/*.parquet', union_by_name = true)"
    tables:
      - name: readings
        description: An export unit's rows are here twice, once under its home's id.
      - name: units
        description: Each declared unit's history, with a row for each span of days.
      - name: substations
      - name: runs
      - name: events
      - name: participation
      - name: requirements
      - name: nominations
      - name: weather
      - name: prices
      - name: meters
        description: Each unit that has sent readings, with its shard and its first day of export.
      - name: sample
        description: The units in the random sample of the portfolio.
      - name: export_meters
        description: >
          Each span of minutes in which a unit is an export meter, or has an export channel of its
          own and so is its own `home_id`.
      - name: days
        description: Local days from flexcast's calendar, which alone knows zones and holidays.
      - name: stale_partitions
        description: The shards and date ranges that new readings have touched.
      - name: stale_run_partitions
        description: The date ranges that new runs have touched.
      - name: new_readings
        description: >
          The rows that were loaded or unloaded since the last build, and the first and last day
          on which a home's export has changed.
      - name: built_unit_days
        description: The stale partitions, as the last build left them.
      - name: built_fine_readings
      - name: built_units
