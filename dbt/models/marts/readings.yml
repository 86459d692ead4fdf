models:
  - name: unit_days
    description: >
      One row for each unit and local day that has a reading. `kwh` holds 50 slots in period
      order, each import less export, and null where there is no reading.
      So does `is_estimated`, on days with any estimate.
    data_tests:
      - grain: {arguments: {key: [unit_id, local_date]}}
      - holds:
          name: a_day_has_no_more_readings_than_periods
          arguments: {condition: "periods in (46, 48, 50) and known_periods <= periods"}
  - name: sample_days
    description: >
      The rows of `unit_days` for a random sample of the portfolio. Pooled models learn from it, and
      so need not read a year of every shard.
  - name: shard_days
    description: >
      One row for each shard and local day, with a hash that changes when any of its readings does.
      Settlement and training use it to do again only what a correction has touched.
  - name: fine_readings
    description: >
      One row for each reading that says more than a half hour's energy: a finer step, or a heat
      pump's temperature and heat.
