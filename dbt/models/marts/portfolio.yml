models:
  - name: unit_history
    description: >
      One row for each unit that is declared or has sent data, and each span of days from
      `valid_from` until `valid_to`, with defaults filled in.
    data_tests:
      - grain: {arguments: {key: [unit_id, valid_from]}}
  - name: units
    description: One row for each unit, which is the last of its history.
    config:
      meta:
        known_at_origin: >
          select unit_id, asset_class, homes, gsp_group, gsp, zone, substation_id, segment from $mart
    data_tests:
      - grain: {arguments: {key: [unit_id]}}
  - name: events
    description: One row for each event, with the first and last local day that it touches.
    data_tests:
      - grain: {arguments: {key: [event_id]}}
      - holds:
          name: an_event_lies_on_the_calendar
          arguments: {condition: "end_ts > start_ts and last_date >= first_date"}
  - name: participation
    description: >
      One row for each event and unit that answered it, with the latest consent or withdrawal from
      before the event began. If the unit only answered afterwards, `is_late` is true.
  - name: device_runs
    description: One row for each device cycle, such as a wash or an EV's time plugged in.
    data_tests:
      - holds:
          name: a_run_ends_after_it_starts
          arguments: {condition: "end_ts > start_ts"}
  - name: weather
    description: One row for each location, time and issue. An observation has no `issued_at`.
  - name: prices
    description: One row for each market interval.
  - name: nominations
    description: One row for each unit and interval that has a nominated baseline.
  - name: requirements
    description: One row for each event, step and, where given, unit.
  - name: substations
    description: One row for each substation.

unit_tests:
  - name: a_later_file_replaces_only_the_weather_that_it_gives
    model: weather
    overrides: {vars: {weather_variables: [temp_c, ghi_w_m2]}}
    given:
      - input: source('raw', 'weather')
        format: sql
        rows: |
          select *, null as location, null as ts, null as issued_at
          from (values (1, 9, 5, 100), (2, 1, null, 200)) as t (load_id, source_row, temp_c, ghi_w_m2)
    expect:
      rows: [{temp_c: 5, ghi_w_m2: 200}]

  - name: an_event_over_midnight_has_two_days_and_one_that_ends_there_has_one
    model: events
    given:
      - input: ref('stg_events')
        rows:
          - {event_id: over, start_ts: "1970-01-01 23:30:00+00", end_ts: "1970-01-02 00:10:00+00"}
          - {event_id: until, start_ts: "1970-01-01 23:30:00+00", end_ts: "1970-01-02 00:00:00+00"}
      - input: ref('settlement_periods')
        rows:
          - {half_hour: 47, local_date: 1970-01-01}
          - {half_hour: 48, local_date: 1970-01-02}
    expect:
      rows:
        - {event_id: over, first_date: 1970-01-01, last_date: 1970-01-02}
        - {event_id: until, first_date: 1970-01-01, last_date: 1970-01-01}

  - name: a_device_follows_its_home_and_an_undeclared_meter_is_unassigned
    model: unit_history
    given:
      - input: source('raw', 'units')
        format: sql
        rows: |
          select
              *, cast(null as date) as tenant_from, cast(null as date) as enrolled_from,
              null as asset_class, null as customer_id, null as homes, null as gsp, null as zone,
              null as substation_id, null as segment, null as is_control, null as payment_rule,
              null as power_kw, null as min_charge_pct, null as comfort_min_c,
              null as comfort_max_c, null as ready_by, null as cop, null as capacity_kwh,
              null as efficiency, null as reserve_pct, null as wear_per_kwh, null as export_limit_kw
          from (values
              ('home', null, '_C', date '2024-06-01', date '1900-01-01', date '2024-03-01'),
              ('home', null, '_A', date '2024-06-01', date '2024-03-01', date '9999-12-31'),
              ('car', 'home', null, null, date '1900-01-01', date '9999-12-31')
          ) as given (unit_id, parent_unit_id, gsp_group, enrolled_to, valid_from, valid_to)
      - input: source('raw', 'meters')
        format: sql
        rows: |
          select 'home' as unit_id, 0 as shard, date '2024-02-01' as export_from
          union all select 'joiner', 1, null
      - {input: "ref('substations')", rows: []}
      - {input: "ref('device_runs')", rows: []}
      - {input: "source('raw', 'built_units')", format: sql, rows: "select 'home' as unit_id"}
    expect:
      rows:
        - {unit_id: home, gsp_group: _C, homes: 1, enrolled_to: 2024-06-01, is_behind_meter: false}
        - {unit_id: car, gsp_group: _C, homes: 0, enrolled_to: 2024-06-01, is_behind_meter: true}
        - {unit_id: home, gsp_group: _A, homes: 1, enrolled_to: 2024-06-01, is_behind_meter: false}
        - {unit_id: car, gsp_group: _A, homes: 0, enrolled_to: 2024-06-01, is_behind_meter: true}
        - {unit_id: joiner, gsp_group: unassigned, homes: 1, enrolled_to: null, is_behind_meter: false}
