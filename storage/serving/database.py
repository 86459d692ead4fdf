"""Connect to the serving database, and bring its tables up to date."""

from pathlib import Path
from typing import Any

import sqlalchemy as sa

from storage.errors import BadInputError, FlexcastError
from storage.workspace import Workspace

MIGRATIONS = Path(__file__).parent / "migrations"


def connect(workspace: Workspace) -> sa.Engine:
    engine = _engine(workspace)
    try:
        with workspace.lock("migrate"), engine.begin() as connection:
            _migrate(connection)
    except sa.exc.OperationalError as error:
        raise FlexcastError(
            f"The serving database {engine.url!r} cannot be reached: {error.orig}"
        ) from None
    return engine


def _engine(workspace: Workspace) -> sa.Engine:
    secret = workspace.settings.database_url
    default = sa.URL.create("sqlite", database=str(workspace.home / "serving.db"))
    try:
        engine = sa.create_engine(
            secret.get_secret_value() if secret else default, poolclass=sa.NullPool
        )
    except (sa.exc.ArgumentError, ValueError, ImportError) as error:
        cause = error if isinstance(error, ImportError) else "it is not a database URL"
        raise BadInputError(f"Setting database_url cannot be used: {cause}.") from None
    if engine.dialect.name == "sqlite":
        sa.event.listen(engine, "connect", _prepare_sqlite)
        sa.event.listen(engine, "begin", _begin_sqlite)
    return engine


def _prepare_sqlite(connection: Any, record: Any) -> None:
    # Left to itself, the driver begins a transaction only at the first write.
    connection.isolation_level = None
    for pragma in ("busy_timeout = 60000", "journal_mode = WAL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: sa.Connection) -> None:
    # A writer queues for the lock at once; upgrading a read lock later could only fail.
    is_writer = connection.get_execution_options().get("is_writer")
    connection.exec_driver_sql("BEGIN IMMEDIATE" if is_writer else "BEGIN")


def _migrate(connection: sa.Connection) -> None:
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    try:
        command.upgrade(config, "head")
    except CommandError as error:
        raise BadInputError(
            f"The serving database was written by a newer flexcast ({error}). Upgrade flexcast."
        ) from None
