models:
  - name: stg_readings
    description: One row for each stale unit and start time, at the meter's own step.
  - name: stg_events
    description: One row for each event.

unit_tests:
  - name: a_correction_replaces_a_reading_and_a_duplicate_counts_once
    model: stg_readings
    given:
      - input: ref('stale_units')
        rows:
          - {unit_id: a, from_minute: 0, to_minute: 99999999}
          - {unit_id: b, from_minute: 0, to_minute: 99999999}
      - input: source('raw', 'readings')
        format: sql
        rows: |
          select
              *, 0 as shard, 30 as step_minutes, cast(null as boolean) as is_estimated,
              cast(null as double) as indoor_c, cast(null as double) as heat_kwh
          from (values
              ('a', timestamptz '2024-01-01 00:00Z', 0.0, 1, 9),
              ('a', timestamptz '2024-01-01 00:00Z', 0.4, 2, 1),
              ('b', timestamptz '2024-01-01 00:00Z', 0.2, 1, 1),
              ('b', timestamptz '2024-01-01 00:00Z', 0.2, 1, 2)
          ) as given (unit_id, ts, kwh, load_id, source_row)
    expect:
      rows:
        - {unit_id: a, kwh: 0.4, load_id: 2}
        - {unit_id: b, kwh: 0.2, load_id: 1}
