sources:
  - name: raw
    description: >
      What a build is handed. `readings` holds only the raw files that touch the partitions to
      rebuild, which is what makes the large marts incremental.
    config:
      meta:
        external_location: "read_parquet('inputs/{name}/*.parquet', union_by_name = true)"
    tables:
      - name: readings
      - name: units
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
        description: The shards and date ranges that new loads have touched.
