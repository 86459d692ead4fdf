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
        description: Each unit that has sent readings, with its shard.
      - name: days
        description: Local days from flexcast's calendar, which alone knows zones and holidays.
      - name: stale_partitions
        description: The shards and date ranges that new readings have touched.
      - name: stale_run_partitions
        description: The date ranges that new runs have touched.
      - name: new_readings
        description: The part of `readings` that was loaded since the last build.
      - name: built_unit_days
        description: The stale partitions, as the last build left them.
      - name: built_fine_readings
      - name: built_units
