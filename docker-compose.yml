# flexcast on many workers. `make .env` writes the secrets; see docs/how-to/deploy.md.
name: flexcast

x-flexcast: &flexcast
  image: flexcast:local
  pull_policy: never # `setup` builds it
  init: true
  restart: unless-stopped
  logging: &rotated {driver: local}
  volumes:
    - workspace:/data
    - airflow:/airflow
    - ${FLEXCAST_PORTFOLIO:-./portfolio}:/portfolio:ro
  env_file: .env
  environment: &environment
    FLEXCAST_HOME: /data/workspace
    FLEXCAST_DATA: /portfolio
    FLEXCAST_DATABASE_URL: postgresql+psycopg://flexcast:${POSTGRES_PASSWORD:?run make .env}@postgres:5432/flexcast
    FLEXCAST_AIRFLOW_URI: http://airflow:8080
    FLEXCAST_MLFLOW_URI: http://mlflow:5000
    MLFLOW_TRACKING_USERNAME: admin
    MLFLOW_TRACKING_PASSWORD: ${MLFLOW_PASSWORD:?run make .env}
    MLFLOW_DISABLE_TELEMETRY: "true"
    MLFLOW_MODEL_CATALOG_URI: ""
    DO_NOT_TRACK: "1"
    OPENBLAS_NUM_THREADS: "1"
    OMP_WAIT_POLICY: passive
    AIRFLOW_HOME: /airflow
    AIRFLOW__CORE__DAGS_FOLDER: /opt/flexcast/dags
    AIRFLOW__CORE__LOAD_EXAMPLES: "False"
    AIRFLOW__CORE__EXECUTOR: CeleryExecutor
    AIRFLOW__CORE__EXECUTION_API_SERVER_URL: http://airflow:8080/execution/
    AIRFLOW__CORE__FERNET_KEY: ${AIRFLOW_FERNET_KEY:?run make .env}
    AIRFLOW__CORE__AUTH_MANAGER: airflow.providers.fab.auth_manager.fab_auth_manager.FabAuthManager
    AIRFLOW__API__DEFAULT_WRAP: "True"
    AIRFLOW__API__SECRET_KEY: ${AIRFLOW_SECRET_KEY:?run make .env}
    AIRFLOW__API_AUTH__JWT_SECRET: ${AIRFLOW_JWT_SECRET:?run make .env}
    AIRFLOW__DATABASE__SQL_ALCHEMY_CONN: postgresql+psycopg2://flexcast:${POSTGRES_PASSWORD}@postgres:5432/airflow
    AIRFLOW__CELERY__RESULT_BACKEND: db+postgresql+psycopg2://flexcast:${POSTGRES_PASSWORD}@postgres:5432/airflow
    AIRFLOW__CELERY__BROKER_URL: redis://:${REDIS_PASSWORD:?run make .env}@redis:6379/0
    # A shard's task fills a core, and should not wait behind another on a busy worker.
    AIRFLOW__CELERY__WORKER_CONCURRENCY: ${WORKER_CONCURRENCY:-1}
    AIRFLOW__CELERY__EXTRA_CELERY_CONFIG: '{"imports": ["pipelines.preload"]}'
    # The DAGs change only with the image or the settings, and reading them takes seconds.
    AIRFLOW__DAG_PROCESSOR__MIN_FILE_PROCESS_INTERVAL: "300"
    AIRFLOW__SCHEDULER__TASK_INSTANCE_HEARTBEAT_TIMEOUT: ${LOST_TASK_SECONDS:-120}
  depends_on:
    setup: {condition: service_completed_successfully}

x-checked: &checked
  interval: 30s
  timeout: 30s
  start_period: 2m

services:
  postgres:
    image: postgres:15-bookworm
    user: postgres
    restart: unless-stopped
    logging: *rotated
    environment:
      POSTGRES_USER: flexcast
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD}
    configs:
      - {source: databases, target: /docker-entrypoint-initdb.d/databases.sql}
    volumes:
      - postgres:/var/lib/postgresql/data
    healthcheck:
      <<: *checked
      test: [CMD, pg_isready, --host, 127.0.0.1, --port, "5432", --username, flexcast]

  redis:
    image: redis:7-bookworm
    user: redis
    restart: unless-stopped
    logging: *rotated
    command: [redis-server, --bind, 0.0.0.0, --port, "6379", --requirepass, "${REDIS_PASSWORD}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD}
    volumes:
      - redis:/data
    healthcheck:
      <<: *checked
      test: [CMD-SHELL, "redis-cli -p 6379 ping | grep -q PONG"]

  setup:
    <<: *flexcast
    build: .
    pull_policy: build
    restart: "no"
    command:
      - sh
      - -ec
      - |
        flexcast init
        airflow db migrate
        airflow users create --role Admin --username admin --password "$$AIRFLOW_PASSWORD" \
          --firstname flexcast --lastname admin --email admin@example.org
    environment:
      <<: *environment
      AIRFLOW_PASSWORD: ${AIRFLOW_PASSWORD:?run make .env}
    depends_on:
      postgres: {condition: service_healthy}
      redis: {condition: service_healthy}

  mlflow:
    <<: *flexcast
    command:
      - sh
      - -ec
      - |
        mlflow db upgrade "$$MLFLOW_BACKEND_STORE_URI"
        exec mlflow server --app-name basic-auth --host 0.0.0.0 --port 5000 --workers 1 --no-serve-artifacts
    configs:
      - {source: mlflow-users, target: /etc/mlflow-users.ini}
    environment:
      <<: *environment
      MLFLOW_BACKEND_STORE_URI: postgresql+psycopg://flexcast:${POSTGRES_PASSWORD}@postgres:5432/mlflow
      MLFLOW_SERVER_ALLOWED_HOSTS: mlflow:5000,${MLFLOW_HOSTS:-localhost:5000,127.0.0.1:5000}
      MLFLOW_AUTH_CONFIG_PATH: /etc/mlflow-users.ini
      MLFLOW_AUTH_ADMIN_PASSWORD: ${MLFLOW_PASSWORD}
      MLFLOW_FLASK_SERVER_SECRET_KEY: ${MLFLOW_SECRET_KEY:?run make .env}
      MLFLOW_SERVER_ENABLE_JOB_EXECUTION: "false"
    ports: ["127.0.0.1:5000:5000"]
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:5000/health')"]

  airflow:
    <<: *flexcast
    command: [airflow, api-server, --host, 0.0.0.0, --port, "8080", --workers, "1"]
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/api/v2/version')"]

  dag-processor:
    <<: *flexcast
    command: [airflow, dag-processor]
    healthcheck:
      <<: *checked
      test: [CMD, airflow, jobs, check, --job-type, DagProcessorJob, --local]

  # Every service reads task logs from the shared volume, so none serves them.
  scheduler:
    <<: *flexcast
    command: [airflow, scheduler, --skip-serve-logs]
    healthcheck:
      <<: *checked
      test: [CMD, airflow, jobs, check, --job-type, SchedulerJob, --local]

  worker:
    <<: *flexcast
    command:
      - sh
      - -c
      - exec airflow celery worker --skip-serve-logs --celery-hostname "celery@$$HOSTNAME" --pid "/tmp/$$HOSTNAME-$$$$.pid"
    stop_grace_period: 10m # a worker that is asked to stop finishes its task first
    deploy:
      replicas: ${WORKERS:-2}
    healthcheck:
      <<: *checked
      test:
        - CMD-SHELL
        - celery --app airflow.providers.celery.executors.celery_executor.app inspect ping --timeout 20 --destination "celery@$$HOSTNAME"
    depends_on:
      airflow: {condition: service_healthy}
      mlflow: {condition: service_healthy}

  api:
    <<: *flexcast
    command: [flexcast, serve, --host, 0.0.0.0, --port, "8000"]
    ports: ["127.0.0.1:8000:8000"]
    healthcheck:
      <<: *checked
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8000/health')"]

configs:
  databases:
    content: |
      create database airflow;
      create database mlflow;
  # Without the cache, MLflow would hash the password again for each of a run's many requests.
  mlflow-users:
    content: |
      [mlflow]
      database_uri = postgresql+psycopg://flexcast:${POSTGRES_PASSWORD}@postgres:5432/mlflow
      admin_username = admin
      default_permission = READ
      auth_cache_ttl_seconds = 300

volumes:
  workspace:
  airflow:
  postgres:
  redis:
