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


def feeds(name: str, asked: SqlQuery, context: PullContext) -> list[Feed]:
    return [
        Feed(
            label=asked.table,
            identity=f"{asked.secret} {asked.table} {asked.query} {asked.clock} {asked.form}",
            table=asked.table,
            fetch=partial(_export, context, name, asked),
            days_at_a_time=DAYS_PER_CHUNK if asked.parameters else ALL_AT_ONCE,
            # Events, prices and forecasts are known before their day.
            days_ahead=1 if asked.table in ("readings", "runs") else DAYS_PER_CHUNK,
        )
    ]


def _export(
    context: PullContext, name: str, asked: SqlQuery, first: date, last: date
) -> ExportFile | pd.DataFrame:
    secrets = context.secrets
    engine = _engine(secrets.get(asked.secret, f"pull.sql.{name}.secret"), secrets)
    statement = sa.text(asked.query)
    if asked.parameters:
        days = {"since": first, "until": last + DAY}
        statement = statement.bindparams(*(sa.bindparam(*day, sa.Date) for day in days.items()))

    def attempt() -> Path | None:
        # A folder of its own, since an attempt that timed out may still be writing.
        draft = Path(mkdtemp(dir=context.scratch)) / "rows.parquet"
        return (
            draft if _Copy(engine, statement, draft, secrets).run(asked.timeout_seconds) else None
        )

    if not (draft := retrying(context.workspace.settings.pull)(attempt)):
        return pd.DataFrame()
    said = {"clock": asked.clock} if asked.clock else {}
    # Our own text for a number has a point; only a form can say otherwise of a text column.
    said |= {} if asked.form else {"decimal": "."}
    return ExportFile(draft.replace(context.scratch / f"{asked.table}.parquet"), asked.form, said)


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


class _Copy:
    """Streams a query's rows to Parquet in a thread, since drivers share no way to time out."""

    def __init__(
        self, engine: sa.Engine, statement: sa.TextClause, out: Path, secrets: Secrets
    ) -> None:
        self.engine, self.statement, self.out, self.secrets = engine, statement, out, secrets
        self.driver: Any = None
        self.rows: Future[int] = Future()

    def run(self, seconds: float) -> int:
        Thread(target=self._work, daemon=True).start()
        try:
            return self.rows.result(seconds)
        except TimeoutError:
            for name in ("cancel", "interrupt"):  # PostgreSQL's and SQLite's
                with suppress(Exception):
                    getattr(self.driver, name)()
            raise PullError(
                f"the query did not finish in {seconds:g} s. Raise its timeout_seconds"
            ) from None

    def _work(self) -> None:
        try:
            self.rows.set_result(self._copy())
        except Exception as error:  # each driver has errors of its own, and any may quote the URL
            said = self.secrets.quote(getattr(error, "orig", None) or error)
            if self.driver is None or getattr(error, "connection_invalidated", False):
                self.rows.set_exception(TransientError(f"the connection failed ({said})"))
            else:
                self.rows.set_exception(PullError(f"the query failed ({said})"))

    def _copy(self) -> int:
        # Nothing is committed. Values go as text, since a column's type may vary by row.
        with self.engine.connect() as connection:
            self.driver = connection.connection.driver_connection
            result = connection.execution_options(stream_results=True).execute(self.statement)
            schema = pa.schema([(name, pa.string()) for name in result.keys()])  # noqa: SIM118
            count = 0
            with pq.ParquetWriter(self.out, schema) as writer:
                for rows in result.partitions(ROWS_PER_CHUNK):
                    columns = [
                        [None if cell is None else str(cell) for cell in column]
                        for column in zip(*rows, strict=True)
                    ]
                    writer.write_table(pa.table(columns, schema=schema))
                    count += len(rows)
        return count
