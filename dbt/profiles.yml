# dbt runs inside a build folder, so every path in this project is relative to that.
flexcast:
  target: duckdb
  outputs:
    duckdb:
      type: duckdb
      path: "{{ var('database', 'warehouse.duckdb') }}"
      threads: 1
      keep_open: true
      config_options:
        autoinstall_known_extensions: false
      settings:
        TimeZone: UTC
        memory_limit: 2GB
        preserve_insertion_order: false
    # Spark's own spark-defaults.conf names the cluster; without one it runs on this machine.
    spark:
      type: spark
      method: session
      host: unused
      schema: default
      threads: 1
      server_side_parameters:
        spark.sql.warehouse.dir: marts
        spark.sql.catalogImplementation: in-memory
        spark.sql.session.timeZone: UTC
        spark.sql.parquet.mergeSchema: "true"
        spark.sql.parquet.outputTimestampType: TIMESTAMP_MICROS
        spark.sql.parquet.compression.codec: zstd
        spark.ui.enabled: "false"
