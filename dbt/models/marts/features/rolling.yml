# A rolling mean here is taken over a row's own day and the 58 days before it, with weights that
# fade with age. A forecast therefore takes the row of the last day that it has readings for.
models:
  - name: unit_lags
    description: >
      One row for each unit and local day that has a reading, with rolling means of its days up to
      and including that one. They leave out its event days, and days that lack over two half hours.
      A build makes again only the partitions that a new reading or a change to an event can reach.
    config:
      meta:
        known_at_origin: select * from $mart where local_date <= $last_reading_day
    columns:
      - {name: unit_id, data_type: string, description: The home or device.}
      - {name: local_date, data_type: date, description: The last day in the means.}
      - name: recent_level_kwh
        data_type: float
        description: The mean half hour, with weights that halve every 2 days.
      - name: long_level_kwh
        data_type: float
        description: The mean half hour, with weights that halve every 60 days.
      - name: last_day_spread_kwh
        data_type: float
        description: >
          The standard deviation of the last day's half hours. Weights halve every 0.3 days. An
          empty house is flat, whatever its fridge uses.
      - name: last_day_spread_change_kwh
        data_type: float
        description: That spread less its usual value, whose weights halve every 14 days.
      - name: last_evening_change_kwh
        data_type: float
        description: Likewise for the mean half hour from 18:00, which shows who has just come or gone.
      - {name: shard, data_type: int, description: The unit's shard.}
      - {name: range_start, data_type: date, description: The first day of the partition.}
    data_tests:
      - grain: {arguments: {key: [unit_id, local_date]}}

  - name: group_totals
    description: >
      One row for each GSP Group and half hour, with the metered total of its homes, controls
      included, and rolling profiles of that half hour of the clock. A home counts in the group that
      it was in that day, if it has every reading of the day and they come to at most 300 kWh.
    config:
      meta:
        known_at_origin: select * from $mart where local_date <= $last_reading_day
    columns:
      - {name: gsp_group, data_type: string, description: The GSP Group.}
      - {name: local_date, data_type: date, description: The local day.}
      - {name: period, data_type: int, description: "The settlement period, from 1."}
      - {name: homes, data_type: bigint, description: The homes that are in the total.}
      - {name: kwh, data_type: double, description: Their import less their export.}
      - name: latest_kwh
        data_type: double
        description: >
          The use per home, with weights that halve every 0.7 days. It leaves out the days on which
          a tenth or more of the homes were in events.
      - name: usual_kwh
        data_type: double
        description: The same, with weights that halve every 14 days.
    data_tests:
      - grain: {arguments: {key: [gsp_group, local_date, period]}}

  - name: weather_profiles
    description: >
      One row for each row of `weather_at_origin`, with rolling profiles of that half hour of the
      clock. They are in the variable's own unit.
    config:
      meta:
        known_at_origin: select * from $mart where local_date <= $day
    columns:
      - {name: location, data_type: string, description: As in `weather_at_origin`.}
      - {name: variable, data_type: string, description: "A column of `weather`, such as `temp_c`."}
      - {name: local_date, data_type: date, description: The last day in the means.}
      - {name: period, data_type: int, description: "The settlement period, from 1."}
      - {name: recent, data_type: double, description: The mean with weights that halve every 2 days.}
      - {name: usual, data_type: double, description: The mean with weights that halve every 14 days.}
    data_tests:
      - grain: {arguments: {key: [location, variable, local_date, period]}}

unit_tests:
  # An era of the `rolled` macro begins on 1970-09-14.
  - name: a_profile_follows_the_clock_and_its_weights_halve_with_age
    model: weather_profiles
    given:
      - input: ref('weather_at_origin')
        format: csv
        rows: |
          location,variable,local_date,period,value
          _A,temp_c,1970-09-13,5,3
          _A,temp_c,1970-09-15,3,6
          _A,temp_c,1970-11-13,5,20
      - input: source('raw', 'built_weather_at_origin')
        format: sql
        rows: |
          select '_A' as location, 'temp_c' as variable, date '1970-09-13' as local_date,
              5 as period, 3::double as value
      - input: source('raw', 'built_weather_profiles')
        format: sql
        rows: |
          select '_A' as location, 'temp_c' as variable, date '1970-09-13' as local_date,
              5 as period, 3 as recent, 3 as usual
      - input: ref('settlement_periods')
        format: csv
        rows: |
          local_date,period,clock_slot
          1970-09-13,5,4
          1970-09-15,3,4
          1970-11-13,5,4
    expect:
      format: csv
      rows: |
        local_date,recent
        1970-09-13,3
        1970-09-15,5
        1970-11-13,20

  - name: a_total_has_whole_days_of_homes_and_its_profile_skips_an_event
    model: group_totals
    given:
      - input: ref('unit_history')
        format: csv
        rows: |
          unit_id,parent_unit_id,asset_class,homes,gsp_group,is_substation,valid_from,valid_to
          home,,household,1,_A,false,1900-01-01,9999-12-31
          flats,,household,3,_A,false,1900-01-01,9999-12-31
          patchy,,household,1,_A,false,1900-01-01,9999-12-31
          in_wh,,household,1,_A,false,1900-01-01,9999-12-31
          car,home,ev,0,_A,false,1900-01-01,9999-12-31
      - input: ref('settlement_periods')
        rows:
          - {local_date: 1970-09-13, period: 1, clock_slot: 0}
          - {local_date: 1970-09-14, period: 1, clock_slot: 0}
      - input: ref('unit_days')
        format: sql
        rows: |
          select *, date '1970-09-14' as local_date, 48 as periods, kwh[1] as gross_kwh
          from (values ('home', [1.0], 48), ('patchy', [7.0], 47), ('in_wh', [900.0], 48), ('car', [5.0], 48))
              as given (unit_id, kwh, known_periods)
      - input: source('raw', 'unit_days_to_total')
        format: sql
        rows: |
          select 'flats' as unit_id, date '1970-09-14' as local_date, [2.0] as kwh, 2.0 as gross_kwh,
              48 as periods, 48 as known_periods
      - input: source('raw', 'kept_group_totals')
        format: sql
        rows: select '_A' as gsp_group, date '1970-09-13' as local_date, 1 as period, 4 as homes, 8.0 as kwh
      - &days
        input: source('raw', 'days')
        format: sql
        rows: |
          select cast(day as date) as local_date, cast(day as date) as range_start
          from generate_series(date '1970-09-12', date '1970-09-16', interval 1 day) as given (day)
      - &event
        input: ref('events')
        rows: [{event_id: e, first_date: 1970-09-14, last_date: 1970-09-14, status: dispatched}]
      - &in_event
        input: ref('event_units')
        rows: [{event_id: e, unit_id: home}]
    expect:
      rows:
        - {local_date: 1970-09-13, homes: 4, kwh: 8, usual_kwh: 2}
        - {local_date: 1970-09-14, homes: 4, kwh: 3, usual_kwh: 2}

  - name: a_new_event_is_left_out_of_the_lags_from_its_day_on
    model: unit_lags
    given:
      - *days
      - *event
      - *in_event
      - {input: "source('raw', 'meters')", format: sql, rows: "select 'home' as unit_id, 0 as shard"}
      - {input: "ref('unit_days')", rows: []}
      - input: source('raw', 'other_unit_days')
        format: sql
        rows: |
          select 'home' as unit_id, date '1970-09-12' + day as local_date, 48 as periods, known_periods,
              level * known_periods as total_kwh, 0 as spread_kwh, 0 as evening_kwh
          from (values (0, 45, 9), (1, 48, 3), (2, 48, 9), (3, 46, 6)) as given (day, known_periods, level)
      - {input: "ref('stale_units')", rows: []}
      - &no_partitions
        input: source('raw', 'all_stale_partitions')
        format: sql
        rows: select 0 as shard, date '1970-01-01' as range_start limit 0
      - {<<: *no_partitions, input: "source('raw', 'stale_partitions')"}
      - input: source('raw', 'built_unit_lags')
        format: sql
        rows: |
          -- Its readings have been unloaded.
          select 'home' as unit_id, date '1970-09-16' as local_date, 9 as recent_level_kwh,
              9 as long_level_kwh, 0 as last_day_spread_kwh, 0 as last_day_spread_change_kwh,
              0 as last_evening_change_kwh
      - input: source('raw', 'built_events')
        format: sql
        rows: select 'e' as event_id, date '1970-09-14' as first_date, first_date as last_date, 'called' as status
      - input: source('raw', 'built_event_units')
        format: sql
        rows: select 'e' as event_id, 'home' as unit_id
    expect:
      rows:
        - {local_date: 1970-09-14, recent_level_kwh: 3}
        - {local_date: 1970-09-15, recent_level_kwh: 5}
