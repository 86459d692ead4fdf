models:
  - name: stg_sent_readings
    description: >
      One row for each revision of each reading. A row with an `export_meter` holds exported energy
      as a positive number, which is subtracted from the unit's readings unless they are net.
  - name: stg_readings
    description: One row for each irregular unit, export meter and start time, at the meter's step.
  - name: stg_events
    description: One row for each event, with the default `service` and `status` filled in.

unit_tests:
  - name: a_correction_replaces_a_reading_and_a_duplicate_counts_once
    model: stg_readings
    given:
      - input: ref('irregular_units')
        rows:
          - {unit_id: a, from_minute: 0, to_minute: 99999999}
          - {unit_id: b, from_minute: 0, to_minute: 99999999}
      - input: ref('stg_sent_readings')
        rows:
          - {unit_id: a, start_minute: 0, kwh: 0.0, load_id: 1, source_row: 9}
          - {unit_id: a, start_minute: 0, kwh: 0.4, load_id: 2, source_row: 1}
          - {unit_id: b, start_minute: 0, kwh: 0.2, load_id: 1, source_row: 1}
          - {unit_id: b, start_minute: 0, kwh: 0.2, load_id: 1, source_row: 2}
    expect:
      rows:
        - {unit_id: a, kwh: 0.4, load_id: 2}
        - {unit_id: b, kwh: 0.2, load_id: 1}
