models:
  - name: settlement_periods
    description: >
      One row for each half hour, with its local day, its settlement period (from 1) and its slot
      on the wall clock (from 0).
  - name: half_hours
    description: >
      One row for each irregular unit and half hour that its readings cover in full. A longer
      reading is shared evenly over the time that it spans, and export is subtracted from import.
  - name: stale_units
    description: One row for each unit with new readings, and the local days that they span.
  - name: sent_days
    description: >
      One row for each stale unit and local day, with lists of its readings as they were sent. For
      most meters nothing more needs to be done.
  - name: irregular_units
    description: >
      The other stale units: those with a revision, another step than the half hour, or export.
  - name: packed_days
    description: One row for each stale unit and local day, with its half hours in 50 slots.

unit_tests:
  - name: the_autumn_day_has_fifty_periods
    model: settlement_periods
    given:
      - input: source('raw', 'days')
        format: sql
        rows: |
          select
              date '2024-10-27' as local_date, date '2024-10-24' as range_start,
              timestamptz '2024-10-26 23:00Z' as day_start, 50 as periods, 5 as clock_change_period
    expect:
      format: sql
      rows: |
        select
            date '2024-10-27' as local_date, date '2024-10-24' as range_start, 50 as periods,
            period, if(period < 5, period - 1, period - 3) as clock_slot, 961101 + period as half_hour
        from generate_series(1, 50) as numbers (period)

  - name: other_steps_become_half_hours_and_a_part_is_no_whole
    model: half_hours
    given:
      - input: source('raw', 'export_meters')
        format: sql
        rows: select 'x' as unit_id, 'x' as home_id, 0 as due_minute, 0 as to_minute
      - input: ref('stg_readings')
        rows:
          - {unit_id: hourly, start_minute: 0, step_minutes: 60, kwh: 1.0, load_id: 1}
          - {unit_id: fine, start_minute: 0, step_minutes: 15, kwh: 0.25, load_id: 1}
          - {unit_id: fine, start_minute: 15, step_minutes: 15, kwh: 0.5, load_id: 1}
          - {unit_id: fine, start_minute: 30, step_minutes: 15, kwh: 0.5, load_id: 1}
          - {unit_id: thirds, start_minute: 0, step_minutes: 20, kwh: 1.0, load_id: 1}
          - {unit_id: thirds, start_minute: 20, step_minutes: 20, kwh: 2.0, load_id: 1}
    expect:
      rows:
        - {unit_id: hourly, half_hour: 0, kwh: 0.5}
        - {unit_id: hourly, half_hour: 1, kwh: 0.5}
        - {unit_id: fine, half_hour: 0, kwh: 0.75}
        - {unit_id: thirds, half_hour: 0, kwh: 2.0}

  - name: an_hour_sent_again_at_another_step_is_not_counted_twice
    model: half_hours
    given:
      - input: source('raw', 'export_meters')
        format: sql
        rows: select 'x' as unit_id, 'x' as home_id, 0 as due_minute, 0 as to_minute
      - input: ref('stg_readings')
        rows:
          - {unit_id: a, start_minute: 0, step_minutes: 60, kwh: 1.0, load_id: 2}
          - {unit_id: a, start_minute: 30, step_minutes: 30, kwh: 9.0, load_id: 1}
    expect:
      rows:
        - {half_hour: 0, kwh: 0.5}
        - {half_hour: 1, kwh: 0.5}

  - name: a_gap_leaves_its_slot_empty
    model: packed_days
    given:
      - {input: "ref('sent_days')", rows: []}
      - {input: "ref('irregular_units')", rows: []}
      - input: ref('half_hours')
        rows:
          - {unit_id: a, half_hour: 12, kwh: 3.0, is_estimated: true, load_id: 2}
          - {unit_id: a, half_hour: 10, kwh: 1.0, is_estimated: false, load_id: 1}
      - input: ref('settlement_periods')
        rows:
          - {half_hour: 10, period: 1, clock_slot: 35, periods: 48, local_date: 2024-01-01}
          - {half_hour: 12, period: 3, clock_slot: 37, periods: 48, local_date: 2024-01-01}
    expect:
      rows:
        - unit_id: a
          kwh: "[1, NULL, 3, NULL, NULL,
            NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
            NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
            NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL]"
          known_periods: 2
          estimated_periods: 1
          total_kwh: 4.0
          spread_kwh: 1.0
          evening_kwh: 3.0
          load_id: 2
