"""Run records, and publications that readers see whole or not at all."""

from collections.abc import Mapping
from datetime import UTC, date, datetime
from typing import Any

import pandas as pd
import sqlalchemy as sa

from storage.serving.database import connect
from storage.serving.schema import PUBLISHED, publications, runs
from storage.workspace import Workspace


class ServingDatabase:
    def __init__(self, workspace: Workspace, *, is_pooled: bool = False) -> None:
        self.workspace = workspace
        self.engine = connect(workspace, is_pooled=is_pooled)
        self.writer = self.engine.execution_options(is_writer=True)

    def start_run(self, run_id: str, job: str) -> None:
        with self.writer.begin() as connection:
            if not connection.scalar(sa.select(runs.c.run_id).where(runs.c.run_id == run_id)):
                connection.execute(
                    runs.insert().values(
                        run_id=run_id, job=job, status="running", started_at=datetime.now(UTC)
                    )
                )

    def update_run(self, run_id: str, **values: Any) -> None:
        """Change the record of a run that has not published."""
        is_open = runs.c.status.not_in(["published", "superseded", "pruned"])
        with self.writer.begin() as connection:
            connection.execute(runs.update().where(runs.c.run_id == run_id, is_open).values(values))

    def end_run(self, run_id: str, status: str, error: str | None = None) -> None:
        self.update_run(run_id, status=status, error=error, finished_at=datetime.now(UTC))

    def publish(
        self, run_id: str, day: date, frames: Mapping[str, pd.DataFrame], **record: Any
    ) -> bool:
        """Put the run's rows in place of the day's last ones, in one transaction.

        Returns False, and publishes nothing, if a run that started later got there first.
        """
        this_run = runs.c.run_id == run_id
        with self.workspace.lock("publish"), self.writer.begin() as connection:
            started_at, job = connection.execute(
                sa.select(runs.c.started_at, runs.c.job).where(this_run)
            ).one()
            last = connection.execute(_record_of(str(job), day)).first()
            is_newest = last is None or last.started_at <= started_at
            if is_newest:
                if last is not None:
                    _withdraw(connection, last.run_id)
                for name, frame in frames.items():
                    insert_rows(connection, PUBLISHED[name], frame.assign(run_id=run_id))
                connection.execute(publications.insert().values(job=job, date=day, run_id=run_id))
            status = "published" if is_newest else "superseded"
            connection.execute(
                runs.update()
                .where(this_run)
                .values(date=day, status=status, finished_at=datetime.now(UTC), **record)
            )
        return is_newest

    def published(self, job: str = "daily") -> dict[date, str]:
        """The run behind each published day, earliest first."""
        with self.engine.connect() as connection:
            query = sa.select(publications).where(publications.c.job == job)
            rows = connection.execute(query.order_by(publications.c.date))
            return {row.date: row.run_id for row in rows}

    def baseline_runs(self) -> dict[date, str]:
        """Also the pruned days, since those with an event keep each home's baseline."""
        query = sa.select(runs).where(runs.c.job == "daily", runs.c.status == "pruned")
        with self.engine.connect() as connection:
            pruned = {row.date: row.run_id for row in connection.execute(query)}
        return pruned | self.published()

    def record(self, job: str = "daily", day: date | None = None) -> dict[str, Any] | None:
        """The run that is published for the day, by default the latest."""
        with self.engine.connect() as connection:
            row = connection.execute(_record_of(job, day)).first()
        return dict(row._mapping) if row else None

    def read(self, name: str, day: date) -> pd.DataFrame:
        table = PUBLISHED[name]
        columns = [column for column in table.columns if column.name != "run_id"]
        return self.frame(
            sa.select(*columns, table.c.run_id)
            .join(publications, publications.c.run_id == table.c.run_id)
            .where(publications.c.date == day)
            .order_by(*table.primary_key)
        )

    def runs(self, day: date | None = None) -> pd.DataFrame:
        query = sa.select(runs).order_by(runs.c.started_at)
        return self.frame(query.where(runs.c.date == day) if day else query)

    def run(self, run_id: str) -> dict[str, Any] | None:
        with self.engine.connect() as connection:
            row = connection.execute(sa.select(runs).where(runs.c.run_id == run_id)).first()
        return dict(row._mapping) if row else None

    def withdraw(self, run_id: str, status: str) -> None:
        with self.workspace.lock("publish"), self.writer.begin() as connection:
            _withdraw(connection, run_id, status)

    def frame(self, query: sa.Executable) -> pd.DataFrame:
        with self.engine.connect() as connection:
            result = connection.execute(query)
            return pd.DataFrame(result.all(), columns=list(result.keys()))


def _record_of(job: str, day: date | None) -> sa.Select[Any]:
    query = sa.select(runs).join(publications).where(publications.c.job == job)
    query = query.where(publications.c.date == day) if day else query
    return query.order_by(publications.c.date.desc()).limit(1)


def _withdraw(connection: sa.Connection, run_id: str, status: str = "superseded") -> None:
    for table in (*PUBLISHED.values(), publications):
        connection.execute(table.delete().where(table.c.run_id == run_id))
    connection.execute(runs.update().where(runs.c.run_id == run_id).values(status=status))


def insert_rows(connection: sa.Connection, table: sa.Table, frame: pd.DataFrame) -> None:
    import pyarrow as pa

    if len(frame):
        # Arrow turns NaN into NULL, and NumPy's values and arrays into plain ones.
        rows = pa.Table.from_pandas(frame[table.columns.keys()], preserve_index=False)
        for batch in rows.to_batches(max_chunksize=20_000):
            connection.execute(table.insert(), batch.to_pylist())
