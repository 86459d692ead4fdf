"""Any database that SQLAlchemy can reach, by a query of the user's."""

from concurrent.futures import Future
from contextlib import suppress
from datetime import date
from functools import partial
from pathlib import Path
from tempfile import mkdtemp
from threading import Thread
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import sqlalchemy as sa

from features.calendar import DAY
from pipelines.ingest.pull.faults import PullError, TransientError, retrying
from pipelines.ingest.pull.feed import ALL_AT_ONCE, ExportFile, Feed, PullContext
from pipelines.ingest.pull.secrets import Secrets
from storage.settings.pulls import SqlQuery

ROWS_PER_CHUNK = 50_000
DAYS_PER_CHUNK = 31


def feeds(name: str, source: SqlQuery, context: PullContext) -> list[Feed]:
    """Return the one feed of a query. With `:since` and `:until`, it runs a month at a time."""
    table, fetch = source.table, partial(_export, context, name, source)
    identity = f"{source.secret} {table} {source.query} {source.clock} {source.form}"
    days_at_a_time = DAYS_PER_CHUNK if source.parameters else ALL_AT_ONCE
    # Events, prices and forecasts are known before their day.
    days_ahead = 1 if table in ("readings", "runs") else DAYS_PER_CHUNK
    return [Feed(table, identity, table, fetch, days_at_a_time, days_ahead)]


def _export(
    context: PullContext, name: str, source: SqlQuery, first: date, last: date
) -> ExportFile | pd.DataFrame:
    secrets = context.secrets
    engine = _engine(secrets.get(source.secret, f"pull.sql.{name}.secret"), secrets)
    statement = sa.text(source.query)
    if source.parameters:
        days = {"since": first, "until": last + DAY}
        statement = statement.bindparams(*(sa.bindparam(*day, sa.Date) for day in days.items()))
    copy = retrying(context.workspace.settings.pull).wraps(_copy)
    if not (draft := copy(engine, statement, context.scratch, secrets, source.timeout_seconds)):
        return pd.DataFrame()
    overrides = {"clock": source.clock} if source.clock else {}
    # Our own text for a number has a point; only a form can say otherwise of a text column.
    overrides |= {} if source.form else {"decimal": "."}
    path = draft.replace(context.scratch / f"{source.table}.parquet")
    return ExportFile(path, source.form, overrides)


def _engine(address: str, secrets: Secrets) -> sa.Engine:
    if address.count("@") > 1:  # the driver would report the rest of the password as a host
        raise PullError("its URL has more than one @. Write those in a name or password as %40")
    try:
        url = sa.make_url(address)
        for value in (url.password, *(v for vs in url.normalized_query.values() for v in vs)):
            if value:
                secrets.hide(value)
        return sa.create_engine(url, poolclass=sa.NullPool, hide_parameters=True)
    except ImportError as error:
        raise PullError(f"its driver is missing. Install {error.name} beside flexcast") from None
    except (sa.exc.SQLAlchemyError, ValueError):
        raise PullError("its secret is not a URL such as postgresql://user:pass@host/db") from None


def _copy(
    engine: sa.Engine, query: sa.TextClause, folder: Path, secrets: Secrets, seconds: float
) -> Path | None:
    """Stream a query's rows to a Parquet file, and return its path, or None if there are no rows.

    The query runs in a thread, since drivers share no way to time out. Nothing is committed.
    """
    # A folder of its own, since an attempt that timed out may still be writing.
    path = Path(mkdtemp(dir=folder)) / "rows.parquet"
    row_count: Future[int] = Future()
    driver: Any = None

    def work() -> None:
        nonlocal driver
        try:
            with engine.connect() as connection:
                driver = connection.connection.driver_connection
                result = connection.execution_options(stream_results=True).execute(query)
                count = _write_as_text(result, path)
            row_count.set_result(count)
        except Exception as error:  # each driver has errors of its own, and any may quote the URL
            cause = secrets.redact(getattr(error, "orig", None) or error)
            if driver is None or getattr(error, "connection_invalidated", False):
                row_count.set_exception(TransientError(f"the connection failed ({cause})"))
            else:
                row_count.set_exception(PullError(f"the query failed ({cause})"))

    Thread(target=work, daemon=True).start()
    try:
        return path if row_count.result(seconds) else None
    except TimeoutError:
        for name in ("cancel", "interrupt"):  # PostgreSQL's and SQLite's
            with suppress(Exception):
                getattr(driver, name)()
        message = f"the query did not finish in {seconds:g} s. Raise its timeout_seconds"
        raise PullError(message) from None


def _write_as_text(result: sa.Result[Any], path: Path) -> int:
    """Write every value as text, since a column's type may vary by row. Return the row count."""
    schema, count = pa.schema([(name, pa.string()) for name in result.keys()]), 0  # noqa: SIM118
    with pq.ParquetWriter(path, schema) as writer:
        for rows in result.partitions(ROWS_PER_CHUNK):
            columns = zip(*rows, strict=True)
            texts = [[None if cell is None else str(cell) for cell in each] for each in columns]
            writer.write_table(pa.table(texts, schema=schema))
            count += len(rows)
    return count
