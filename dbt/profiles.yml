# dbt runs inside a build folder, so every path in this project is relative to that.
flexcast:
  target: duckdb
  outputs:
    duckdb:
      type: duckdb
      path: warehouse.duckdb
      threads: 1
      keep_open: true
      config_options:
        autoinstall_known_extensions: false
      settings:
        TimeZone: UTC
        memory_limit: 2GB
        preserve_insertion_order: false
