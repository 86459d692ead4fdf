"""Alembic's entry point. `storage.serving.database.connect` hands it an open connection."""

from alembic import context

from storage.serving.schema import metadata

context.configure(
    connection=context.config.attributes["connection"],
    target_metadata=metadata,
    # Airflow and MLflow use Alembic too, and may share the database.
    version_table="flexcast_version",
    render_as_batch=True,
    transactional_ddl=True,
)
with context.begin_transaction():
    context.run_migrations()
