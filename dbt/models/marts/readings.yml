models:
  - name: unit_days
    description: >
      One row for each unit and local day that has a reading. `kwh` and `is_estimated` hold 50
      slots in period order, null where there is none.
    data_tests:
      - grain: {arguments: {key: [unit_id, local_date]}}
      - holds:
          name: a_day_has_no_more_readings_than_periods
          arguments: {condition: "periods in (46, 48, 50) and known_periods <= periods"}
  - name: fine_readings
    description: >
      One row for each reading that says more than a half hour's energy: a finer step, or a heat
      pump's temperature and heat.

unit_tests:
  - name: a_gap_leaves_its_slot_empty_and_fresh_partitions_are_left_alone
    model: unit_days
    given:
      - input: ref('half_hours')
        rows:
          - {unit_id: a, shard: 0, half_hour: 12, kwh: 3.0, is_estimated: true, load_id: 2}
          - {unit_id: a, shard: 0, half_hour: 10, kwh: 1.0, is_estimated: false, load_id: 1}
          - {unit_id: b, shard: 1, half_hour: 10, kwh: 1.0, is_estimated: false, load_id: 1}
      - input: ref('settlement_periods')
        rows:
          - {half_hour: 10, period: 1, periods: 48, local_date: 2024-01-01, range_start: 2024-01-01}
          - {half_hour: 12, period: 3, periods: 48, local_date: 2024-01-01, range_start: 2024-01-01}
      - input: source('raw', 'stale_partitions')
        format: sql
        rows: select 0 as shard, date '2024-01-01' as range_start
    expect:
      rows:
        - unit_id: a
          kwh: "[1, NULL, 3, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
            NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
            NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL, NULL,
            NULL, NULL, NULL, NULL, NULL]"
          known_periods: 2
          estimated_periods: 1
          total_kwh: 4.0
          load_id: 2
