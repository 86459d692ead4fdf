"""Connect to the serving database, and bring its tables up to date."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from storage.errors import BadInputError, FlexcastError
from storage.serving.schema import metadata
from storage.workspace import Workspace

MIGRATIONS = Path(__file__).parent / "migrations"
SQLITE_FILE = "serving.db"
# Airflow and MLflow use Alembic too, and may share the database.
VERSION_TABLE = "flexcast_version"
# A lock may be held or awaited for hours, but the server must soon notice a machine that has died.
LOCK_SETTINGS = {
    **dict.fromkeys(
        ["statement_timeout", "lock_timeout", "idle_in_transaction_session_timeout"], 0
    ),
    **{"tcp_keepalives_idle": 60, "tcp_keepalives_interval": 10, "tcp_keepalives_count": 6},
}


def connect(workspace: Workspace, *, is_pooled: bool = False) -> sa.Engine:
    """Return an engine for the workspace's database, which is migrated to the current schema.

    A pool of connections suits a server. A task has none, because Airflow forks.
    """
    secret = workspace.settings.database_url
    default = sa.URL.create("sqlite", database=str(workspace.home / SQLITE_FILE))
    with workspace.lock("migrate"):
        return _connect(secret.get_secret_value() if secret else default, is_pooled)


def connect_to_file(path: Path) -> sa.Engine:
    """Return an engine for a SQLite file, such as a back-up's, migrated to the current schema."""
    return _connect(sa.URL.create("sqlite", database=str(path)), is_pooled=False)


@contextmanager
def advisory_lock(url: str, name: str) -> Iterator[None]:
    """Hold one of PostgreSQL's locks during the block, and raise an error if it has been lost."""
    engine = _engine(url, is_pooled=False)
    settings = ", ".join(f"set_config('{key}', '{to}', true)" for key, to in LOCK_SETTINGS.items())
    with ExitStack() as stack:
        with _explaining_outage(engine):
            connection = stack.enter_context(engine.connect())
            connection.exec_driver_sql(f"select {settings}")
            key = sa.func.hashtextextended(f"flexcast {name}", 0)
            connection.execute(sa.select(sa.func.pg_advisory_xact_lock(key)))
        yield
        with _explaining_outage(engine):
            connection.commit()


def _connect(url: str | sa.URL, is_pooled: bool) -> sa.Engine:
    engine = _engine(url, is_pooled)
    # Alembic is slow to import, so the latest revision is taken from its file's name.
    head = max(MIGRATIONS.glob("versions/[0-9]*.py")).name.partition("_")[0]
    with _explaining_outage(engine), engine.begin() as connection:
        is_new = not sa.inspect(connection).has_table(VERSION_TABLE)
        if is_new or connection.scalar(sa.text(f"select version_num from {VERSION_TABLE}")) != head:
            _migrate(connection, is_new)
    return engine


def _engine(url: str | sa.URL, is_pooled: bool) -> sa.Engine:
    may_drop = not str(url).startswith("sqlite")
    pool: dict[str, Any] = {"pool_pre_ping": may_drop} if is_pooled else {"poolclass": sa.NullPool}
    try:
        engine = sa.create_engine(url, **pool)
    except (sa.exc.ArgumentError, ValueError, ImportError) as error:
        cause = error if isinstance(error, ImportError) else "it is not a database URL"
        raise BadInputError(f"Setting database_url cannot be used: {cause}.") from None
    if engine.dialect.name == "sqlite":
        sa.event.listen(engine, "connect", _prepare_sqlite)
        sa.event.listen(engine, "begin", _begin_sqlite)
    return engine


@contextmanager
def _explaining_outage(engine: sa.Engine) -> Iterator[None]:
    try:
        yield
    except sa.exc.OperationalError as error:
        message = f"The serving database {engine.url!r} cannot be reached: {error.orig}"
        raise FlexcastError(message) from None


def _migrate(connection: sa.Connection, is_new: bool) -> None:
    from alembic import command
    from alembic.config import Config
    from alembic.util import CommandError

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
    if is_new:
        metadata.create_all(connection, checkfirst=False)
        command.stamp(config, "head")
        return
    try:
        command.upgrade(config, "head")
    except CommandError as error:
        message = f"The serving database was written by a newer flexcast ({error})."
        raise BadInputError(f"{message} Upgrade flexcast.") from None


def _prepare_sqlite(connection: Any, record: Any) -> None:
    # Left to itself, the driver begins a transaction only at the first write.
    connection.isolation_level = None
    for pragma in ("busy_timeout = 60000", "journal_mode = WAL", "foreign_keys = ON"):
        connection.execute(f"PRAGMA {pragma}")


def _begin_sqlite(connection: sa.Connection) -> None:
    # A writer queues for the lock at once; upgrading a read lock later could only fail.
    # A single query needs no transaction.
    options = connection.get_execution_options()
    if not options.get("is_one_query"):
        connection.exec_driver_sql("BEGIN IMMEDIATE" if options.get("is_writer") else "BEGIN")
